import { expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';
import { managerOf } from '../support/manager';

it('an empty role column is no role, and so meets no check for a name that is missing', async () => {
  const realm = new TableRealm({ ann: { roles: [null, undefined, '', 'staff'] } });
  const ann = await managerOf({ realms: [realm] }).subjectFor('ann');
  expect(ann.hasRoles([null, undefined, '', 'staff'] as any)).toEqual([false, false, false, true]);
});
