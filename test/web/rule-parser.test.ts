import fc from 'fast-check';
import { ConfigurationError } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { startApp } from '../support/app';

const PIECES = [
  'authc',
  'anon',
  'roles',
  'perms',
  'ip',
  'port',
  'rest',
  '[',
  ']',
  '"',
  ',',
  ', ',
  ' ',
  'a',
  'a:b',
  '*',
  ':',
  '{',
  '}',
  '80',
  '::1',
  '/',
  '\n',
  'permissive',
];
const soup = fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }).map((pieces) => pieces.join(''));
const call = fc
  .tuple(fc.constantFrom('roles', 'perms', 'rest', 'ip', 'port'), soup)
  .map(([name, args]) => `${name}[${args}]`);

describe('the URL rule parser', () => {
  it('takes any text, or names the rule in a one-line error', async () => {
    const { manager } = await startApp('express', { options: { filterChain: { '/**': 'anon' } } });
    const outcomes = { taken: 0, refused: 0 };
    fc.assert(
      fc.property(
        fc.oneof(
          fc.constant('/a'),
          soup.map((text) => `/${text}`),
          fc.string(),
        ),
        fc.oneof(soup, call, fc.string({ unit: 'binary' })),
        (pattern, chain) => {
          try {
            manager.checkFilterChain([[pattern, chain]]);
            outcomes.taken++;
          } catch (error: any) {
            expect(error).toBeInstanceOf(ConfigurationError);
            expect(error.message).toMatch(/^The filterChain rule [^\n]* is wrong: [^\n]+$/);
            expect(error.message).not.toMatch(/Cannot read|is not a function/);
            outcomes.refused++;
          }
        },
      ),
      { seed: 11, numRuns: 5000 },
    );
    expect(Math.min(outcomes.taken, outcomes.refused)).toBeGreaterThan(50);
    expect(() => manager.checkFilterChain({ '/a': '['.repeat(1e6) })).toThrow(/over 4096 characters/);
  });
});
