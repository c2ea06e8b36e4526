import fc from 'fast-check';
import { PermissionSet, WildcardPermission } from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';
import { onlyPermitted } from 'nestjs-shiro/typeorm';
import { EntitySchema } from 'typeorm';
import { expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { describeOnDatabases } from '../support/databases';
import { managerOf } from '../support/manager';

const holderOf = (permissions: unknown[], options: object = { caseSensitive: true }) =>
  managerOf({ realms: [new TableRealm({ ann: { permissions } })], ...options }).subjectFor('ann');

class Subclass extends WildcardPermission {
  implies(other: any) {
    return super.implies(other);
  }
}

it.each([
  ['a string', 'doc:read:aB3x'],
  ['a list', 'doc:read,edit:aB3x,zz'],
  ['an object', new WildcardPermission('doc:read:aB3x')],
  ['a subclass', new Subclass('doc:read:aB3x')],
])('with caseSensitive, %s allows its own spelling alone', async (_, grant) => {
  const wanted = ['doc:read:aB3x', 'doc:read:Ab3X', 'doc:read:ab3x', 'DOC:read:aB3x'];
  const ann = await holderOf([grant]);
  for (const asked of [
    wanted,
    wanted,
    ...[WildcardPermission, Subclass].map((Kind) => wanted.map((text) => new Kind(text))),
  ]) {
    expect(ann.isPermittedEach(asked)).toEqual([true, false, false, false]);
  }
  expect((await holderOf([grant], {})).isPermittedAll(wanted)).toBe(true);
});

it('holds for a resolver, a browser, a test and a permission that asks for it by itself', async () => {
  for (const Kind of [WildcardPermission, Subclass]) {
    const permissionResolver = { resolvePermission: (text: string) => new Kind(text.replaceAll('/', ':')) };
    const resolved = await holderOf(['doc/aB'], { caseSensitive: true, permissionResolver });
    expect(resolved.isPermittedEach(['doc/aB', 'doc/ab'])).toEqual([true, false]);
  }

  const snapshot = JSON.parse(JSON.stringify((await holderOf(['doc:aB'])).getGrants()));
  const own = new PermissionSet([new WildcardPermission('doc:aB', { caseSensitive: true })]);
  for (const set of [new PermissionSet(snapshot.permissions, snapshot), own]) {
    expect([set.implies('doc:aB'), set.implies('doc:ab')]).toEqual([true, false]);
  }
  expect(testSubject({ principal: 1, permissions: ['doc:aB'] }, { caseSensitive: true }).isPermitted('doc:ab')).toBe(
    false,
  );
});

it('answers as a set without it does when each capital is a letter of its own', () => {
  const part = fc.oneof(
    fc.constant('*'),
    fc.subarray(['a', 'A', 'aB', 'Ab', 'É', 'é'], { minLength: 1, maxLength: 3 }).map(String),
  );
  const permission = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join(':'));
  const spellOut = (text: string) => text.replace(/\p{Lu}/gu, '^$&');
  const agrees = (grants: string[], wanted: string) =>
    new PermissionSet(grants, { caseSensitive: true }).implies(wanted) ===
    new PermissionSet(grants.map(spellOut)).implies(spellOut(wanted));
  fc.assert(fc.property(fc.array(permission, { maxLength: 4 }), permission, agrees), { seed: 12, numRuns: 1000 });
});

describeOnDatabases('a list with caseSensitive', (db) => {
  it('keeps the case of a ULID, and selects no other spelling', async () => {
    const Doc = new EntitySchema<any>({
      name: 'Doc',
      columns: { id: { type: 'int', primary: true }, code: { type: 'varchar', length: 40 } },
    });
    const docs = (await db.createDataSource({ entities: [Doc], synchronize: true })).getRepository(Doc);
    const ulid = '01ARZ3NDEKTSV4RRFFQ69G5FAV';
    await docs.insert([ulid, ulid.toLowerCase(), 'aÉ', 'aé', 'AÉ'].map((code, id) => ({ id, code })));
    const permitted = (await holderOf([`doc:read:${ulid},aÉ`, 'Doc:read:aé'])).permittedValues('doc:read:?');
    expect(permitted).toMatchObject({ values: new Set([ulid, 'aÉ']) });
    const rows = await docs.find({ where: { code: onlyPermitted(permitted, docs, 'code') }, order: { id: 'ASC' } });
    expect(rows.map(({ code }) => code)).toEqual([ulid, 'aÉ']);
  });
});
