import fc from 'fast-check';
import { InvalidPermissionError, WildcardPermission } from 'nestjs-shiro/permission';
import { describe, expect, it } from 'vitest';
import { PermissionTemplate } from '../../lib/permission/permission-template';

describe('PermissionTemplate', () => {
  const template = new PermissionTemplate('order:update:{id}');

  it('lists and fills its placeholders', () => {
    const several = new PermissionTemplate('org-{org}:order:{0.id}:{org}');
    expect(several.placeholders).toEqual(['org', '0.id']);
    expect(several.fill((name) => (name === 'org' ? '{0.id} $&' : 7n))).toBe('org-{0.id} $&:order:7:{0.id} $&');
    expect(template.fill(() => 0)).toBe('order:update:0');
    expect(new PermissionTemplate('order:*').fill(() => undefined)).toBe('order:*');
  });

  it.each(
    [undefined, null, '', NaN, Infinity, true, ['1'], {}, '1:x', '1,2', '*', ' 1', '1\u0000', 'x'.repeat(257)].map(
      (it) => [it],
    ),
  )('gives nothing for an unusable value (%#)', (value) => expect(template.fill(() => value)).toBeUndefined());

  it.each(['a:{id', 'a:id}', 'a:{{id}}', 'a:{}', 'a:{x y}', 'a:{0.}', 'a:,:{id}', ''])('refuses %j', (text) => {
    expect(() => new PermissionTemplate(text)).toThrow(InvalidPermissionError);
  });

  it('validates through a resolver', () => {
    const resolvePermission = (text: string) => new WildcardPermission(/^\/\w+\/\d+$/.test(text) ? text : '');
    expect(new PermissionTemplate('/orders/{id}', { resolvePermission }).fill(() => 7)).toBe('/orders/7');
    expect(() => new PermissionTemplate('orders:{id}', { resolvePermission })).toThrow(InvalidPermissionError);
  });

  it("lets no value pass as another's", () => {
    const grant = new WildcardPermission('order:update:1');
    const property = fc.property(fc.string({ unit: fc.constantFrom(...'12:,* \t\u0000') }), (value) => {
      const filled = template.fill(() => value);
      expect(filled !== undefined && grant.implies(filled)).toBe(value === '1');
    });
    fc.assert(property, { seed: 4, numRuns: 3000 });
  });

  it('reads any text to a template or a named error', () => {
    const property = fc.property(fc.string({ unit: fc.constantFrom(...'{}a0.:, ', '{id}') }), (text) => {
      let filled: string | undefined;
      try {
        filled = new PermissionTemplate(text).fill(() => 1);
      } catch (error) {
        return error instanceof InvalidPermissionError;
      }
      return !/[{}]/.test(new WildcardPermission(filled!).toString());
    });
    fc.assert(property, { seed: 5, numRuns: 3000 });
  });
});
