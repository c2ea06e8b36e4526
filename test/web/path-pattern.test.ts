import fc from 'fast-check';
import { ConfigurationError, matchesPath } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { PathIndex } from '../../lib/web/path-index';
import { PathPattern } from '../../lib/web/path-pattern';
import { conformanceCases } from '../support/fixtures';

const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 3 });
const pattern = fc
  .array(fc.oneof(fc.constantFrom('**', '*', 'a', 'b'), textOf('a', 'b', '😀', '*', '?')), { maxLength: 4 })
  .map((segments) => new PathPattern(`/${segments.join('/')}`));
const path = fc.array(fc.oneof(fc.constantFrom('a', 'b'), textOf('a', 'b', '😀', '*', '/')), { maxLength: 5 });
const paths = fc.array(path, { minLength: 30, maxLength: 30 });

describe('matchesPath', () => {
  it('answers as Apache Shiro does', () => {
    const cases = conformanceCases('paths');
    expect(cases.map((it) => ({ ...it, matches: matchesPath(it.pattern, it.path) }))).toEqual(cases);
  });

  it.each([
    ['/Admin/*', '/aDMIN/Users/', true],
    ['/admin/', '/admin', true],
    ['/admin/**', '/admin', true],
    ['/admin/*', '/admin/', false],
    ['/admin/*', '/admin/a\nb', true],
    ['/?', '/😀', true],
    ['/??', '/😀', false],
    ['/**', 'admin', false],
  ])('%j on %j is %s', (text, target, expected) => expect(matchesPath(text, target)).toBe(expected));

  it('finishes on patterns that would make a regular expression backtrack', () => {
    expect(matchesPath(`/${'*a'.repeat(50)}b`, `/${'a'.repeat(8000)}`)).toBe(false);
    expect(matchesPath(`${'/**/a'.repeat(50)}/b`, '/a'.repeat(4000))).toBe(false);
  });

  it.each(['admin/**', '', undefined, '/a'.repeat(1025)])('refuses a bad pattern (%#)', (text) => {
    expect(() => matchesPath(text as string, '/')).toThrow(ConfigurationError);
  });

  it('gives an answer or a named error for any text', () => {
    const text = fc.string({ unit: fc.oneof(fc.constantFrom(...'/*?'), fc.string({ unit: 'binary', maxLength: 1 })) });
    const property = fc.property(text, (own) => {
      expect(matchesPath(`/${own}`, `/${own}`)).toBe(true);
      if (!own.startsWith('/')) expect(() => matchesPath(own, '/')).toThrow(ConfigurationError);
    });
    fc.assert(property, { seed: 6, numRuns: 2000 });
  });
});

describe('PathPattern', () => {
  it('keeps a decoded slash inside its segment', () => {
    expect(new PathPattern('/files/*').matches(['files', 'a/b'])).toBe(true);
    expect(new PathPattern('/files/a/b').matches(['files', 'a/b'])).toBe(false);
  });

  it.each([
    ['/**', '/a/**/b', true],
    ['/a/**', '/A/', true],
    ['/a/*', '/a/*.js', true],
    ['/a/*', '/a/**', false],
    ['/a?', '/a*', false],
    ['/**/*', '/*', false],
  ])('%s covers %s is %s', (first, second, expected) => {
    expect(new PathPattern(first).covers(new PathPattern(second))).toBe(expected);
  });

  it('covers only a pattern whose every path it matches', () => {
    const property = fc.property(pattern, pattern, paths, (first, second, targets) => {
      return !first.covers(second) || targets.every((it) => first.matches(it) || !second.matches(it));
    });
    fc.assert(property, { seed: 7, numRuns: 3000 });
  });
});

describe('PathIndex', () => {
  it('equals a scan in order', () => {
    const property = fc.property(fc.array(pattern), paths, (patterns, targets) => {
      const index = new PathIndex<number>();
      patterns.forEach((it, value) => index.add(it, value));
      return targets.every((it) => (index.firstMatch(it) ?? -1) === patterns.findIndex((own) => own.matches(it)));
    });
    fc.assert(property, { seed: 8, numRuns: 2000 });
  });
});
