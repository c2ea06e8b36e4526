import fc from 'fast-check';
import { ConfigurationError } from 'nestjs-shiro';
import { onlyPermitted } from 'nestjs-shiro/typeorm';
import { And, EntitySchema, Not, type Repository } from 'typeorm';
import { beforeAll, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { managerOf } from './helpers';

const Item = new EntitySchema<any>({
  name: 'Item',
  columns: {
    id: { type: 'int', primary: true },
    big: { type: 'bigint' },
    uuid: { type: 'uuid' },
    value: { type: 'varchar', length: 40, name: 'text_value' },
    price: { type: 'float', default: 0 },
  },
});

const TEXTS = [
  'abc',
  'ABC',
  'ábc',
  'ÁBC',
  'a b',
  ' abc',
  '1',
  '01',
  'ss',
  'ß',
  'i',
  'I',
  'İ',
  'ı',
  'Дом',
  '🔑',
  '🔒',
  "o'x\\",
  'a%',
  '"{x}"',
  'null',
  '?',
  '$1',
];
const uuidOf = (n: number) => `abcdef00-0000-4000-8000-${String(n).padStart(12, '0')}`;
const ROWS = TEXTS.map((value, n) => ({ id: n - 2, big: String(2 ** 40 + n), uuid: uuidOf(n), value }));
const LOOKALIKES = {
  id: [
    '01',
    '1abc',
    '1.0',
    '+1',
    '1e0',
    '-0',
    ' 1',
    '0x1',
    'abc',
    '4294967297',
    '9'.repeat(19),
    '9'.repeat(40),
    '1) or (1=1',
  ],
  big: ['01099511627776', '1099511627776.0', '1099511627776x', '9223372036854775808'],
  uuid: [uuidOf(1).replaceAll('-', ''), `{${uuidOf(2)}}`, uuidOf(3).toUpperCase(), 'abc', '0', `${uuidOf(4)}x`],
  value: ['0', 'ab', 'a_c', 'abc\0', '\ud83d', "' or ''='"],
};

describeOnDatabases('onlyPermitted', (db) => {
  let items: Repository<any>;
  const some = (...values: string[]) => ({ all: false as const, values: new Set(values) });
  const idsOf = async (where: object) => (await items.find({ where, order: { id: 'ASC' } })).map((it) => it.id);

  beforeAll(async () => {
    items = (await db.createDataSource({ entities: [Item], synchronize: true })).getRepository(Item);
    await items.insert(ROWS);
  });

  it.each(['id', 'big', 'uuid', 'value'] as const)(
    'selects by %s just the rows that isPermitted allows',
    async (property) => {
      const realm = {
        name: 'grants',
        credentialsMatcher: { matches: () => false },
        supports: () => false,
        doGetAuthenticationInfo: () => null,
        doGetAuthorizationInfo: (ids: string) => ({
          permissions: JSON.parse(ids).map((id: string) => `item:read:${id}`),
        }),
      };
      const { manager } = managerOf([realm]);
      const ids = fc.constantFrom(...ROWS.map((row) => String(row[property])), ...LOOKALIKES[property], '*');
      await fc.assert(
        fc.asyncProperty(fc.array(ids, { maxLength: 8 }), async (granted) => {
          const subject = await manager.subjectFor(JSON.stringify(granted));
          const allowed = ROWS.filter((row) => subject.isPermitted(`item:read:${row[property]}`));
          const permitted = subject.permittedValues('item:read:?');
          // The documented gap: İ, whose lower case is two characters, is left out of a list.
          const expected = allowed.filter((row) => permitted.all || row[property] !== 'İ').map((row) => row.id);
          const selected = await idsOf({ [property]: onlyPermitted(permitted, items, property) });
          expect(selected).toEqual(expect.arrayContaining(expected));
          expect(allowed.map((row) => row.id)).toEqual(expect.arrayContaining(selected));
        }),
        { seed: 5, numRuns: 200 },
      );
    },
  );

  it.each(['id', 'big', 'uuid', 'value'] as const)(
    'selects by %s nothing, everything, and from 100,000 values',
    async (property) => {
      expect(await idsOf({ [property]: onlyPermitted(some(), items, property) })).toEqual([]);
      expect(await idsOf({ [property]: onlyPermitted({ all: true }, items, property) })).toHaveLength(ROWS.length);
      const many = Array.from({ length: 100_000 }, (_, n) => (property === 'uuid' ? uuidOf(n + 100) : String(n + 100)));
      const values = new Set([...many, String(ROWS[4]![property])]);
      expect(await idsOf({ [property]: onlyPermitted({ all: false, values }, items, property) })).toEqual([2]);
    },
  );

  it('copes with more alphabets than it folds', async () => {
    const letters = Array.from({ length: 1400 }, (_, n) => String.fromCodePoint(0xc0 + n).toLowerCase()).filter(
      (it) => it.length === 1,
    );
    expect(
      await idsOf({ value: onlyPermitted(some('abc', ...letters.map((it) => `x${it}`)), items, 'value') }),
    ).toEqual([-2, -1]);
  });

  it('combines with other conditions, and serves an update', async () => {
    const by = (...values: string[]) => onlyPermitted(some(...values), items, 'value');
    expect(await idsOf({ value: And(by('abc', '1'), by('abc', 'ss')), id: Not(-2) })).toEqual([-1]);
    await items.update({ value: by('дом') }, { price: 5 });
    expect((await items.findBy({ price: 5 })).map((it) => it.value)).toEqual(['Дом']);
  });

  it.each(['price', 'missing'])('refuses the property %s', (property) => {
    expect(() => onlyPermitted({ all: true }, items, property)).toThrow(ConfigurationError);
  });
});
