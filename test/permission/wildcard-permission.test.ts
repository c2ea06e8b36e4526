import fc from 'fast-check';
import { InvalidPermissionError, PermissionSet, WildcardPermission } from 'nestjs-shiro/permission';
import { describe, expect, it } from 'vitest';
import { conformanceCases } from '../support/fixtures';

describe('WildcardPermission', () => {
  it('answers as Apache Shiro does, alone and in a set', () => {
    for (const { granted, wanted, permitted } of conformanceCases('permissions')) {
      const scan = () => granted.some((grant: string) => new WildcardPermission(grant).implies(wanted));
      for (const check of [scan, () => new PermissionSet(granted).implies(wanted)]) {
        if (permitted === 'error') expect(check).toThrow(InvalidPermissionError);
        else expect(check(), JSON.stringify({ granted, wanted })).toBe(permitted);
      }
    }
  });

  it.each([
    ['\u0001 a:b\t', 'a:b', true],
    ['\u00a0a:b', 'a:b', false],
    ['a: b', 'a:b', false],
    ['a:b::', 'a:b:c', true],
    ['a::c', 'a:b:c', false],
    ['a:b,', 'a::c', false],
    ['a:,b', 'a::c', true],
  ])('trims and splits as Java does: %j implies %j is %s', (granted, wanted, expected) => {
    expect(new WildcardPermission(granted).implies(wanted)).toBe(expected);
  });

  it.each([
    [' ', 'is empty'],
    ['::', 'nothing but colons'],
    ['a:,', 'nothing but commas'],
    ['a'.repeat(65_537), 'longer than 65536 characters'],
    [`${'a:'.repeat(256)}a`, 'more than 256 parts'],
    [7, 'of type number is not a string'],
  ])('names the cause of a refusal (%#)', (text, cause) => {
    expect(() => new WildcardPermission(text as string)).toThrow(cause);
  });

  it('escapes the text in an error', () => {
    expect(() => new WildcardPermission('a\n\u2028b:,')).toThrow('"a\\n\\u2028b:,"');
  });

  it('implies no permission of another class', () => {
    expect(new WildcardPermission('*').implies({ implies: () => true })).toBe(false);
  });

  it('reads any text to a named error, or to a permission that survives toString', () => {
    const unit = fc.oneof(fc.constantFrom(...':,* \tA'), fc.string({ unit: 'binary', maxLength: 1 }));
    const property = fc.property(fc.string({ unit }), (text) => {
      let permission: WildcardPermission;
      try {
        permission = new WildcardPermission(text);
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidPermissionError);
        expect(() => new PermissionSet(['*']).implies(text)).toThrow(InvalidPermissionError);
        return;
      }
      expect(permission.implies(String(permission))).toBe(true);
      expect(new PermissionSet([String(permission)]).implies(text)).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 5000 });
  });
});
