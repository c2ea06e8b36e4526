import { ConfigurationError } from 'nestjs-shiro';
import type { Condition } from 'nestjs-shiro/permission';
import { onlyPermitted, toTypeOrmWhere } from 'nestjs-shiro/typeorm';
import { type DataSource, EntitySchema, In, type Repository } from 'typeorm';
import { beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import * as lists from '../support/lists';
import { allowing, checked, DATES, denying, ODD_TEXTS, pick, setOf, TEXTS, TIMES, uuidOf } from '../support/lists';

const BIG = '9007199254740993';
const ROW_COUNT = 70;

function schemasFor(database: string) {
  const isPostgres = database === 'PostgreSQL';
  const optional = (type: any, options = {}) => ({ type, nullable: true, ...options });
  const time = isPostgres ? 'timestamp' : 'datetime';
  const Owner = new EntitySchema<any>({
    name: 'Owner',
    columns: { id: { type: 'int', primary: true }, name: { type: 'varchar' } },
    relations: { items: { type: 'one-to-many', target: 'Item', inverseSide: 'owner' } },
  });
  const Item = new EntitySchema<any>({
    name: 'Item',
    columns: {
      id: { type: 'int', primary: true },
      ownerId: optional('int', { name: 'owner_id' }),
      count: optional(Number),
      big: optional('bigint'),
      price: optional('decimal', { precision: 30, scale: 2 }),
      ratio: optional('double precision'),
      single: optional(isPostgres ? 'real' : 'float'),
      open: optional(Boolean),
      name: optional('varchar', {
        length: 40,
        name: 'item name',
        ...(database === 'sql.js' && { collation: 'NOCASE' }),
      }),
      odd: optional('varchar', { length: 200 }),
      code: optional(database === 'sql.js' ? 'character' : 'char', { length: 3 }),
      uuid: optional('uuid'),
      state: optional('simple-enum', { enum: ['new', 'Paid', 'lost'] }),
      level: optional('simple-enum', { enum: [2, 10, 1] }),
      day: optional('date'),
      at: optional(time, { precision: 6 }),
      zoned: optional(isPostgres ? 'timestamptz' : database === 'MariaDB' ? 'timestamp' : time, { precision: 6 }),
      tags: optional('simple-array'),
      secret: optional('varchar', { select: false }),
      cents: optional('int', { transformer: { to: (it: unknown) => it, from: (it: unknown) => it } }),
    },
    relations: { owner: { type: 'many-to-one', target: 'Owner', joinColumn: { name: 'owner_id' } } },
  });
  return { Owner, Item };
}

const VOCABULARY: lists.Vocabulary = {
  values: {
    ownerId: [1, 2, '2', 3],
    count: [0, -1, 1.5, 7, '7', 2 ** 40, 1e-7],
    big: [1, 9, '10', BIG, '9007199254740992', 2 ** 53 - 1, '9'.repeat(20)],
    price: [0, 0.1, 1.5, 20, 100, -0.01, 1e-7],
    ratio: [0.1, 0.1 + 0.2, 0.3, -2, '0.1', 1e-7],
    single: [0.1, 0.5, 3],
    open: [true, false],
    name: TEXTS,
    code: ['ab', 'ab ', 'AB', 'abc'],
    uuid: [uuidOf(1), uuidOf(2), uuidOf(1).toUpperCase(), uuidOf(1).replaceAll('-', ''), 'x'],
    state: ['new', 'Paid', 'paid', 'other', '1'],
    level: [1, 2, '10', 3],
    day: ['2024-05-01', '2024-5-1', '2024', '2024-05-02'],
    at: DATES,
    zoned: DATES,
  },
  bounds: {
    open: [],
    big: [1, 9, 9.5, 2 ** 53 - 1],
    name: TEXTS.filter((text) => !/^[1-9]\d*$/.test(text)),
    state: ['new', 'Paid', 'paid', 'other'],
    day: ['2024-05-01', '2024-5-1', '2024-', '2024-05-02'],
  },
  ids: {
    id: ['1', '2', '3', '01', '4.0', '5abc', '9'.repeat(30)],
    big: ['9', '10', '09', BIG, '9007199254740992'],
    name: lists.ID_TEXTS,
    code: ['ab', 'ABC'],
    uuid: [uuidOf(1), uuidOf(2).toUpperCase(), uuidOf(3).replaceAll('-', ''), '0'],
    state: ['NEW', 'Paid', '1'],
    level: ['1', '10', '02'],
  },
};

describeOnDatabases('toTypeOrmWhere', (db) => {
  const isSqlite = db.name === 'sql.js';
  const { Owner, Item } = schemasFor(db.name);
  let source: DataSource;
  let items: Repository<any>;
  let records: any[];

  const load = () => items.find({ order: { id: 'ASC' } });
  const idsOf = async (where: object) =>
    (await items.find({ select: { id: true }, where, order: { id: 'ASC' } })).map(({ id }) => id as number);
  const list = (condition: Condition) => idsOf(toTypeOrmWhere(condition, items));

  /** Past TypeORM, which would rewrite the value. */
  const store = (id: number, field: string, literal: string) =>
    source.query(`UPDATE item SET ${source.driver.escape(field)} = ${literal} WHERE id = ${id}`);

  async function addRows(rows: object[]) {
    const added = rows.map((row, n) => ({ id: 1000 + n, ...row }));
    await items.insert(added);
    onTestFinished(async () => void (await items.delete({ id: In(added.map(({ id }) => id)) })));
  }

  beforeAll(async () => {
    source = await db.createDataSource({ entities: [Owner, Item], synchronize: true });
    items = source.getRepository(Item);
    if (db.name === 'PostgreSQL') {
      await source.query(`CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`);
      await source.query('ALTER TABLE item ALTER "item name" TYPE varchar(40) COLLATE loose');
    }
    await source.getRepository(Owner).insert([1, 2].map((id) => ({ id, name: `owner ${id}` })));
    const columns: Record<string, readonly unknown[]> = {
      ownerId: [1, 2],
      count: [0, -1, 1, 2, 7, 8],
      big: ['1', '9', '10', ...(isSqlite ? ['-3'] : [BIG, '9007199254740992']), String(2 ** 53 - 1)],
      price: ['0', '0.10', '1.50', '20', '100', '-0.01', '1.51'],
      ratio: [0.1, 0.1 + 0.2, 0.3, 1e-7],
      single: [0.1, 0.5, 3, 0.7],
      open: [true, false, true],
      name: TEXTS,
      odd: [...ODD_TEXTS, ...TEXTS],
      code: ['ab', 'AB', 'abc', 'Abc'],
      uuid: [1, 2, 3].map(uuidOf),
      state: ['new', 'Paid', 'lost', 'new'],
      level: [1, 2, 10],
      day: ['2024-05-01', '2024-05-02', '2023-12-31'],
    };
    const cellsOf = (n: number) =>
      Object.entries(columns).map(([field, values]) => [field, pick([...values, null], n)]);
    await items.insert(Array.from({ length: ROW_COUNT }, (_, id) => ({ id, ...Object.fromEntries(cellsOf(id)) })));
    const times = TIMES.map((time) => `2024-05-01 ${time}`);
    if (isSqlite)
      times.push('2024-05-01', '2024-05-01 00:00', '2024-05-01T00:00:00.0019Z', '2024-05-01T12:00:00.057+02:00');
    for (const [n, time] of [...times, ...times, ...times].entries()) {
      await store(n * 2, 'at', `'${time}'`);
      await store(n + 3, 'zoned', `'${time}'`);
    }
    records = await load();
  });

  it.each(Object.keys(VOCABULARY.values))('compares %s as the check does', (field) =>
    lists.expectEachComparison(VOCABULARY, field, records, list),
  );

  it('selects just what the check permits, for random rules and ids', () =>
    lists.expectRandomRules(VOCABULARY, records, list));

  it('never selects a refused id, and leaves out only some with a sigma', async () => {
    expect(await lists.hiddenOddIds('odd', records, list)).toEqual(['Σ', 'ΟΔΟΣ', 'ΣΑ', 'οδος', 'οδοσ'].sort());
  });

  it('hides a denied id with more letters than it folds', async () => {
    const alphabets = 'абвгдежзийклмнопрстуфхцчшщъыьэюяαβγδεζηθικλμνξοπρτυφχψωաբգդեզէըթժիլխծկհձղճմյնշոչպջ';
    await addRows([{ odd: alphabets.toUpperCase() }]);
    const set = setOf([{ deny: `item:${alphabets}` }], ['*']);
    for (const ids of [
      await list(set.permittedWhere('item:{odd}')),
      await idsOf({ odd: onlyPermitted(set.permittedValues('item:?'), items, 'odd') }),
    ]) {
      expect(ids).not.toContain(1000);
      expect(ids).toContain(records.find(({ odd }) => odd === 'abc').id);
    }
  });

  it('takes the text of a big or decimal number', async () => {
    if (isSqlite) return expect(await list(allowing({ price: '1.5' }))).toEqual(await list(allowing({ price: 1.5 })));
    await addRows([{ price: `${BIG}.01` }, { price: `${BIG}.02` }]);
    expect(await list(allowing({ price: `${BIG}.01` }))).toEqual([1000]);
    expect(() => list(denying({ price: '1.5' }))).toThrow('a text with 2 digits after the point');
    expect(() => list(denying({ big: { gt: '9' } }))).toThrow('a bound must be a number');
  });

  it('leaves out a row with a value that the check cannot compare', async () => {
    const unreadable = {
      'sql.js': [
        ['count', "'many'", 0],
        ['big', BIG, 2 ** 53 - 1],
        ['at', '1714521600000', DATES[0]],
        ['zoned', "'now'", DATES[0]],
      ],
      PostgreSQL: [
        ['ratio', "'NaN'", 0],
        ['price', "'NaN'", 0],
        ['at', "'infinity'", DATES[0]],
      ],
      MariaDB: [['at', "'0000-00-00'", DATES[0]]],
    }[db.name] as [string, string, unknown][];
    await addRows([{}]);
    for (const [field, literal, bound] of unreadable) {
      await store(1000, field, literal);
      for (const operand of [{ gt: bound }, { lt: bound }]) {
        expect(await list(allowing({ [field]: operand })), field).not.toContain(1000);
        expect(await list(denying({ [field]: operand, id: 5 })), field).not.toContain(1000);
      }
    }
  });

  it('reads local times as the driver does, also those that the clocks skip or repeat', async () => {
    vi.stubEnv('TZ', 'Europe/Berlin');
    onTestFinished(() => void vi.unstubAllEnvs());
    const hours = ['01:45', '02:15', '02:45', '03:15', '03:45'];
    const stored = ['2024-03-31', '2024-10-27'].flatMap((day) => hours.map((hour) => `'${day} ${hour}:00.000001'`));
    await addRows(stored.map(() => ({})));
    for (const [n, literal] of stored.entries()) await store(1000 + n, 'at', literal);
    const at = ['2024-03-31', '2024-10-27', '2024-05-01'].flatMap((day) =>
      ['00:30', '00:45', '01:15', '01:30', '02:30', '08:30'].map((hour) => new Date(`${day}T${hour}Z`)),
    );
    await lists.expectEachComparison({ ...VOCABULARY, values: { at } }, 'at', await load(), list);
  });

  it('takes 1,000 rules with 10,000 values, and 1,000 dates', async () => {
    const dates = Array.from({ length: 1000 }, (_, n) => new Date(DATES[1].getTime() + n));
    for (const set of [lists.manyRules(), setOf([{ allow: 'item', when: { at: { in: dates } } }])]) {
      const expected = checked(set, 'item', records);
      expect(expected.length).toBeGreaterThan(0);
      expect(await list(set.permittedWhere('item'))).toEqual(expected);
    }
  });

  it.each(['id', 'name', 'uuid'])('takes 100,000 grants by %s', async (field) => {
    const ids = Array.from({ length: 100_000 }, (_, n) => (field === 'uuid' ? uuidOf(n * 3) : n * 3));
    const set = setOf(
      [{ deny: 'item:6' }],
      ids.map((id) => `item:${id}`),
    );
    const expected = checked(set, `item:{${field}}`, records);
    expect(expected.length).toBeGreaterThan(0);
    expect(await list(set.permittedWhere(`item:{${field}}`))).toEqual(expected);
  });

  it('holds beside any condition of the application, in either order', async () => {
    const permitted = toTypeOrmWhere(allowing({ or: [{ id: { lt: 3 } }, { id: 9 }] }), items);
    const id = In([1, 2, 3, 9]);
    expect(await idsOf({ ...permitted, id })).toEqual([1, 2, 9]);
    expect(await idsOf({ id, ...permitted })).toEqual([1, 2, 9]);
    expect(await idsOf({ ...permitted, ...toTypeOrmWhere(denying({ id: 1 }), items) })).toEqual([0, 2, 9]);
    expect(await idsOf([0, 5].map((id) => ({ ...permitted, id })))).toEqual([0]);
    expect(await idsOf({ ...toTypeOrmWhere({ kind: 'never' }, items), id })).toEqual([]);
    expect(await idsOf({ ...toTypeOrmWhere({ kind: 'always' }, items), id })).toEqual([1, 2, 3, 9]);
  });

  it('serves relations, pages, counts and a query builder', async () => {
    const where = toTypeOrmWhere(allowing({ id: { lt: 10 }, name: { notIn: ['x', 'y'] } }), items);
    const [page, total] = await items.findAndCount({
      where: { ...where, owner: { name: 'owner 1' } },
      relations: { owner: true },
      order: { id: 'DESC' },
      skip: 1,
      take: 2,
    });
    expect([page.map(({ id, owner }) => [id, owner.id]), total]).toEqual([[6, 3].map((id) => [id, 1]), 4]);
    expect(await items.sum('id' as never, where)).toBe(45);
    expect(await items.createQueryBuilder('i').where('i.id > 7').andWhere(where).getCount()).toBe(2);

    const owners = source.getRepository(Owner);
    const found = await owners.find({ where: { id: 2, items: where }, relations: { items: true } });
    expect(found[0].items.map(({ id }: any) => id).sort()).toEqual([1, 4, 7]);
    const ofOwner = toTypeOrmWhere(allowing({ name: 'owner 2' }), owners);
    expect(await idsOf({ ...where, owner: ofOwner })).toEqual([1, 4, 7]);
    const built = items
      .createQueryBuilder('i')
      .innerJoin('i.owner', 'o')
      .where({ ...where, owner: ofOwner });
    expect(await built.getCount()).toBe(3);
    await expect(owners.findBy(where)).rejects.toThrow('was not found in "Owner"');
  });

  it("passes no row whose relation is not there, in that relation's place", async () => {
    const permitted = toTypeOrmWhere(denying({ name: 'owner 2' }), source.getRepository(Owner));
    const owned = records.filter(({ ownerId }) => ownerId === 1).map(({ id }) => id);
    expect(await idsOf({ owner: permitted })).toEqual(owned);
  });

  it('refuses a day that TypeORM would load as another, and a number as a bound for text', () => {
    const where = (when: object) => () => toTypeOrmWhere(allowing(when), items);
    expect(where({ name: { gt: '200' } })).toThrow(ConfigurationError);
    // Its driver is then at odds with the process.
    const { options } = source as any;
    const { timezone } = options;
    onTestFinished(() => void (vi.unstubAllEnvs(), (options.timezone = timezone)));
    vi.stubEnv('TZ', 'America/New_York');
    expect(where({ day: '2024-05-01' })).not.toThrow();
    options.timezone = 'Z';
    if (db.name === 'MariaDB') expect(where({ day: '2024-05-01' })).toThrow('the day before');
    else expect(where({ day: '2024-05-01' })).not.toThrow();
  });

  it("refuses a subclass's column in its parent's repository", async () => {
    const id = { type: 'int', primary: true } as const;
    const inheritance = { pattern: 'STI', column: { type: 'varchar', name: 'type' } } as const;
    class Doc {}
    class Memo extends Doc {}
    const entities = [
      new EntitySchema<any>({ name: 'Doc', target: Doc, inheritance, columns: { id } }),
      new EntitySchema<any>({ name: 'Memo', target: Memo, type: 'entity-child', columns: { level: { type: 'int' } } }),
    ];
    const docs = await db.createDataSource({ entities });
    const where = (when: object, type: any) => () => toTypeOrmWhere(denying(when), docs.getRepository(type));
    expect(where({ level: 1 }, Doc)).toThrow("is a subclass's");
    for (const allowed of [where({ id: 1 }, Doc), where({ id: 1, level: 1 }, Memo)]) expect(allowed).not.toThrow();
  });

  it('serves an update and a delete', async () => {
    await addRows([{ name: 'mine' }, { name: 'MINE' }]);
    const where = toTypeOrmWhere(allowing({ name: 'mine' }), items);
    await items.update(where, { count: 99 });
    expect(await idsOf({ count: 99 })).toEqual([1000]);
    await items.delete(toTypeOrmWhere({ kind: 'never' }, items));
    await items.delete(where);
    expect(await items.count()).toBe(ROW_COUNT + 1);
  });

  it.each<[string, unknown]>([
    ...['missing', 'owner', 'secret', 'cents', 'constructor'].flatMap((field) =>
      [1, null].map((it) => [field, it] as any),
    ),
    ['tags', 'a'],
    ['count', '01'],
    ['count', '1) OR (1=1'],
    ['count', true],
    ['name', 7],
    ['open', 1],
    ['at', '2024-05-01T00:00:00Z'],
    ['day', DATES[0]],
    ['ratio', 'x'],
    ['level', 'high'],
  ])('refuses to compare %s with %s', (field, value) => {
    const attempt = () => toTypeOrmWhere(denying({ [field]: value }), items);
    expect(attempt).toThrow(ConfigurationError);
    expect(attempt).toThrow(`"${field}" of Item`);
  });

  it('refuses an id that has no one spelling, and what is no condition', () => {
    expect(() => list(setOf([], ['item:1']).permittedWhere('item:{price}'))).toThrow('"price" of Item is not one');
    for (const given of [undefined, {}, Promise.resolve()])
      expect(() => list(given as any)).toThrow('permittedWhere()');
  });

  it.each(['id', 'big', 'uuid', 'name', 'odd'])('onlyPermitted gives every %s but the denied', async (field) => {
    const isWord = (text: string) => /^[^:,*\s]+$/.test(text);
    for (const caseSensitive of [false, true]) {
      for (const id of (VOCABULARY.ids[field] ?? ODD_TEXTS).filter(isWord)) {
        const set = setOf([{ deny: `item:read:${id}` }], ['*'], caseSensitive);
        const listed = await idsOf({ [field]: onlyPermitted(set.permittedValues('item:read:?'), items, field) });
        const isOpen = (value: unknown) =>
          value === null || (isWord(String(value)) && set.impliesOn('item:read:{value}', { value }));
        const allowed = records.filter((record) => isOpen(record[field]));
        const sure = allowed.filter((record) => !/[σς]/i.test(id) || !/[σς]/i.test(record[field]));
        expect(
          allowed.map((it) => it.id),
          id,
        ).toEqual(expect.arrayContaining(listed));
        expect(listed, id).toEqual(expect.arrayContaining(sure.map((it) => it.id)));
      }
    }
  });
});
