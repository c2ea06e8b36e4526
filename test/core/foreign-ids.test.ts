import { RequiresPermissions, UnauthorizedError } from 'nestjs-shiro';
import { testSubject } from 'nestjs-shiro/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { TableRealm } from '../support/accounts';
import { loggedIn, managerOf } from '../support/manager';

/** What matters of bson's class: an `id` that is no id, and two ways to its text. */
class ObjectId {
  readonly id: Buffer;
  constructor(hex: string) {
    this.id = Buffer.from(hex, 'hex');
  }
  toHexString() {
    return this.id.toString('hex');
  }
  toJSON() {
    return this.toHexString();
  }
}

const HEX = '65a1b2c3d4e5f60718293a4b';
const BIG = 2n ** 53n + 1n;

describe.each<[string, any, string, any]>([
  ['a bigint', BIG, String(BIG), BIG - 1n],
  ['an ObjectId', new ObjectId(HEX), HEX, new ObjectId(HEX.replace('6', '7'))],
])('%s', (_, id, text, other) => {
  it.each(['alone', 'as an id'])('is a principal %s, and comes back as its text', async (form) => {
    const as = (value: any) => (form === 'alone' ? value : { id: value, team: value });
    const realm = new TableRealm({ ann: { principal: as(id) }, [text]: { roles: ['staff'] } });
    const manager = managerOf({ realms: [realm] });
    const ann = await loggedIn(manager, 'ann');
    expect([ann.getPrincipal(), ann.hasRole('staff')]).toEqual([as(text), true]);
    expect((await manager.subjectFor(as(id))).getPrincipal()).toEqual(as(text));

    realm.accounts[text].roles = [];
    await manager.clearCachedAuthorization(as(id));
    await ann.refresh();
    expect([ann.hasRole('staff'), (await manager.sessions.list(as(id))).length]).toEqual([false, 1]);
    expect([await manager.sessions.revokeAll(as(other)), await manager.sessions.revokeAll(as(id))]).toEqual([0, 1]);
  });

  it('fills a placeholder', () => {
    class Ledgers {
      @RequiresPermissions('ledger:close:{0.id}') close(ledger: any) {
        return ledger.id;
      }
    }
    const close = (value: unknown) =>
      testSubject({ principal: 'ann', permissions: [`ledger:close:${text}`] }).execute(() =>
        new Ledgers().close({ id: value }),
      );
    expect(close(id)).toBe(id);
    for (const wrong of [other, { toHexString: text }, { toHexString: () => `${text}:x` }]) {
      expect(() => close(wrong)).toThrow(UnauthorizedError);
    }
  });
});

it("keeps the number that an application's own BigInt.toJSON gives, unless it is rounded", async () => {
  Object.assign(BigInt.prototype, {
    toJSON(this: bigint) {
      return Number(this);
    },
  });
  onTestFinished(() => void delete (BigInt.prototype as any).toJSON);
  const manager = managerOf();
  const principals = [7n, BIG].map(async (id) => (await manager.subjectFor({ id })).getPrincipal());
  expect(await Promise.all(principals)).toEqual([{ id: 7 }, { id: String(BIG) }]);
});
