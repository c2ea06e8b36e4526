import { ConfigurationError } from 'nestjs-shiro';
import type { Condition } from 'nestjs-shiro/permission';
import { toPrismaWhere } from 'nestjs-shiro/prisma';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Client } from 'pg';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import * as lists from '../support/lists';
import { allowing, checked, DATES, denying, ODD_TEXTS, pick, setOf, TEXTS, TIMES, uuidOf } from '../support/lists';
import { connect, generateClient } from './client';

const BIG = 9007199254740993n;
const WITH_MODEL = 'toPrismaWhere(condition, prisma.order)';

const VOCABULARY: lists.Vocabulary = {
  values: {
    ownerId: [1, 2, '2', 3],
    count: [0, -1, 1.5, -0.5, 7, '7', 2 ** 40, -(2 ** 40), 1e-7],
    small: [1, 2, 40_000],
    big: [1, 9.5, '10', BIG, BIG - 1n, '9'.repeat(20)],
    price: [0, 0.1, '1.5', 20, `${BIG}.01`, 1e-7],
    ratio: [0.1, 0.1 + 0.2, 0.3, '0.1', 1e-7],
    open: [true, false],
    name: TEXTS,
    title: TEXTS.slice(0, 7),
    code: ['ab', 'ab ', 'AB ', 'abc', 'abc '],
    uuid: [uuidOf(1), uuidOf(2), uuidOf(1).toUpperCase(), uuidOf(1).replaceAll('-', ''), 'x'],
    state: ['new', 'Paid', 'paid}', 'other'],
    day: DATES,
    at: DATES,
    zoned: DATES,
  },
  bounds: { open: [], name: [], title: [], code: [], uuid: [], state: ['new', 'Paid', 'other'] },
  ids: {
    id: ['1', '2', '3', '01', '4.0', '5abc', '4294967297', '9'.repeat(30)],
    big: ['9', '10', '09', String(BIG)],
    name: lists.ID_TEXTS,
    title: lists.ID_TEXTS,
    code: ['ab', 'ABC'],
    uuid: [uuidOf(1), uuidOf(2).toUpperCase(), uuidOf(3).replaceAll('-', ''), '0'],
    state: ['NEW', 'Paid', '1'],
  },
};

const serverUrl = process.env.TEST_POSTGRES_URL;
if (!serverUrl) process.stderr.write('Skipping the Prisma lists: set TEST_POSTGRES_URL to run them.\n');

describe.skipIf(!serverUrl)('toPrismaWhere', () => {
  const database = `shiro_test_${randomBytes(8).toString('hex')}`;
  let folder: string;
  let prisma: any;
  let records: any[];

  const idsOf = async (where: object): Promise<number[]> =>
    (await prisma.item.findMany({ where, select: { id: true }, orderBy: { id: 'asc' } })).map(({ id }: any) => id);
  const list = (condition: Condition) => idsOf(toPrismaWhere(condition, prisma.item));

  async function query(connectionString: string, sql: string) {
    const client = new Client({ connectionString });
    await client.connect();
    await client.query(sql).finally(() => client.end());
  }

  beforeAll(async () => {
    await query(serverUrl!, `CREATE DATABASE ${database}`);
    const url = new URL(serverUrl!);
    url.pathname = `/${database}`;
    await query(url.href, readFileSync(join(__dirname, 'tables.sql'), 'utf8'));
    folder = await generateClient();
    prisma = connect(folder, url.href);

    const odd = [...ODD_TEXTS, ...TEXTS, null];
    const columns: Record<string, readonly unknown[]> = {
      ownerId: [1, 2, null],
      count: [0, -1, 1, 2, 7, 8, null],
      small: [1, 2, 32_767],
      big: [1n, 9n, 10n, BIG, BIG - 1n, null],
      price: ['0', '0.10', '1.50', '20', `${BIG}.01`, `${BIG}.02`, '-0.01', null],
      ratio: [0.1, 0.1 + 0.2, 0.3, 1e-7, null],
      open: [true, false, true, null],
      name: [...TEXTS, null],
      title: TEXTS,
      ...{ odd, ascii: odd, turkish: odd, email: odd },
      code: ['ab', 'AB', 'abc', 'Abc', null],
      uuid: [...[1, 2, 3].map(uuidOf), null],
      state: ['new', 'Paid', 'lost', 'new', null],
      day: [DATES[0], DATES[5], null],
      zoned: [DATES[5]],
    };
    const rowOf = (id: number) => Object.entries(columns).map(([field, values]) => [field, pick(values, id)]);
    await prisma.owner.createMany({ data: [1, 2].map((key) => ({ key, isActive: key === 1 })) });
    await prisma.item.createMany({
      data: Array.from({ length: 70 }, (_, id) => ({ id, ...Object.fromEntries(rowOf(id)) })),
    });
    for (const [n, time] of TIMES.entries()) {
      const stored = `'2024-05-01 ${time}+00'`;
      await query(url.href, `UPDATE "Item" SET at = ${stored}, zoned = ${stored} WHERE id % 11 = ${n}`);
    }
    records = await prisma.item.findMany({ orderBy: { id: 'asc' } });
  });

  afterAll(async () => {
    await prisma?.$disconnect();
    await query(serverUrl!, `DROP DATABASE IF EXISTS ${database} WITH (FORCE)`);
  });

  it.each(Object.keys(VOCABULARY.values))('compares %s as the check does', (field) =>
    lists.expectEachComparison(VOCABULARY, field, records, list),
  );

  it('selects just what the check permits, for random rules and ids', () =>
    lists.expectRandomRules(VOCABULARY, records, list));

  it.each(['odd', 'ascii', 'turkish'])('never selects a refused id of %s', async (field) => {
    const hidden = await lists.hiddenOddIds(field, records, list);
    expect(hidden.filter((text) => text === text?.toLowerCase())).toEqual([]);
  });

  it('takes the signs of a pattern in a denied id for text', async () => {
    const names = ['Ké_%\\', 'KÉ_%\\', 'KÉx%\\', 'KÉ_x\\'];
    const data = names.map((ascii, n) => ({ id: 1000 + n, small: 1, title: '', zoned: DATES[0], ascii }));
    await prisma.item.createMany({ data });
    onTestFinished(() => prisma.item.deleteMany({ where: { id: { gte: 1000 } } }));
    const condition = setOf([{ deny: `item:${names[0]}` }], ['*']).permittedWhere('item:{ascii}');
    expect((await list(condition)).filter((id) => id >= 1000)).toEqual([1002, 1003]);
  });

  it('leaves out a row with NaN or an infinite date', async () => {
    await prisma.$executeRaw`INSERT INTO "Item" (id, small, title, zoned, ratio, price) VALUES (1000, 1, '', 'infinity', 'NaN', 'NaN')`;
    onTestFinished(() => prisma.item.deleteMany({ where: { id: 1000 } }));
    expect(await list(allowing({ zoned: { gt: DATES[0] } }))).not.toContain(1000);
    for (const field of ['ratio', 'price']) {
      expect(await list(allowing({ [field]: { gt: 0 } }))).not.toContain(1000);
      expect(await list(denying({ [field]: 0, id: 5 }))).not.toContain(1000);
    }
  });

  it('selects nothing for "never" and everything for "always", wherever they stand', async () => {
    for (const model of [prisma.item, undefined]) {
      const never = toPrismaWhere({ kind: 'never' }, model);
      for (const where of [never, { AND: [never, { id: 1 }] }, { AND: [{ OR: [never] }] }, { ...never, id: 1 }]) {
        expect(await idsOf(where)).toEqual([]);
      }
      expect(await idsOf({ AND: [toPrismaWhere({ kind: 'always' }, model), { id: 1 }] })).toEqual([1]);
    }
    expect(await idsOf({ OR: [toPrismaWhere({ kind: 'always' }, prisma.item), { id: 1 }] })).toHaveLength(70);
    expect(await prisma.owner.count({ where: { AND: [toPrismaWhere({ kind: 'never' }, prisma.owner)] } })).toBe(0);
  });

  it('holds when it is spread beside a key of the application', async () => {
    const permitted = toPrismaWhere(allowing({ or: [{ id: { lt: 3 } }, { id: 9 }] }), prisma.item);
    const mine = { id: { in: [1, 2, 3, 9] } };
    for (const own of [mine, { AND: [mine] }, { OR: [mine] }, { NOT: { NOT: mine } }]) {
      expect(await idsOf({ ...permitted, ...own })).toEqual([1, 2, 9]);
    }
  });

  it('serves relations, pages, counts, transactions and extended clients', async () => {
    const condition = allowing({ id: { lt: 10 }, name: { notIn: ['x', 'y'] } });
    const where = { ...toPrismaWhere(condition, prisma.$extends({}).item), owner: { isActive: true } };
    const page = await prisma.item.findMany({ where, orderBy: { id: 'desc' }, skip: 1, take: 2 });
    expect([page.map(({ id }: any) => id), await prisma.item.count({ where })]).toEqual([[6, 3], 4]);
    const owner = await prisma.$transaction((tx: any) =>
      tx.owner.findUnique({ where: { key: 2 }, include: { items: { where: toPrismaWhere(condition, tx.item) } } }),
    );
    expect(owner.items.map(({ id }: any) => id).sort()).toEqual([1, 4, 7]);
  });

  it('takes 1,000 rules with 10,000 values', async () => {
    const set = lists.manyRules();
    expect(await list(set.permittedWhere('item'))).toEqual(checked(set, 'item', records));
  });

  it('takes 16,000 scattered ids or 100,000 consecutive ones, and refuses more', async () => {
    const granting = (length: number, step: number) =>
      setOf(
        [],
        Array.from({ length }, (_, n) => `item:${60 + n * step}`),
      ).permittedWhere('item:{id}');
    expect(await list(granting(16_000, 3))).toEqual([60, 63, 66, 69]);
    expect(await list(granting(100_000, 1))).toEqual(records.slice(60).map(({ id }) => id));
    expect(() => list(granting(16_001, 3))).toThrow('has 16001 values to send, and Prisma takes 16000');
  });

  it('refuses a field that the client omits, since the check never sees it', () => {
    const client = new prisma.constructor({ adapter: prisma._engineConfig.adapter, omit: { item: { small: true } } });
    expect(() => toPrismaWhere(allowing({ small: 1 }), client.item)).toThrow('does not omit');
    expect(() => toPrismaWhere(allowing({ small: 1 }), prisma.item)).not.toThrow();
  });

  it('needs no model for integers, booleans and dates that are allowed', async () => {
    const whens = [
      { ownerId: 1, open: true },
      { or: [{ big: { in: [9, 10] } }, { price: { gte: 20 } }] },
      ...DATES.flatMap((date) => [{ day: { gte: date } }, { at: date }, { zoned: { lte: date } }]),
    ];
    for (const when of whens) {
      const expected = checked(setOf([{ allow: 'item', when }]), 'item', records);
      expect(await idsOf(toPrismaWhere(allowing(when)))).toEqual(expected);
    }
  });

  it('asks for the model where a type decides', () => {
    const byId = setOf([], ['item:1']).permittedWhere('item:{id}');
    const values = [{ name: 'abc' }, { count: 1.5 }, { count: null }, { count: { not: 1 } }].map(allowing);
    for (const condition of [byId, denying({ count: 1 }), ...values]) {
      expect(() => toPrismaWhere(condition)).toThrow(WITH_MODEL);
    }
    for (const model of [prisma, prisma.item.fields, null])
      expect(() => toPrismaWhere(byId, model)).toThrow(WITH_MODEL);
  });

  it.each<[string, unknown]>([
    ...['missing', 'owner', 'tags', 'extra', 'constructor'].flatMap((field) =>
      [1, null].map((it) => [field, it] as any),
    ),
    ['count', '01'],
    ['count', true],
    ['name', 7],
    ['name', { lt: 'b' }],
    ['email', 'a'],
    ['single', 0.1],
    ['open', 1],
    ['at', '2024-05-01T00:00:00Z'],
    ['state', 1],
  ])('refuses to compare %s with %s', (field, value) => {
    const attempt = () => list(denying({ [field]: value }));
    expect(attempt).toThrow(ConfigurationError);
    expect(attempt).toThrow(`"${field}" of Item`);
  });

  it("fits the generated client's types", () => {
    const ts: typeof import('typescript') = createRequire(__filename)('typescript');
    const file = join(folder, 'usage.ts');
    writeFileSync(
      file,
      `import { toPrismaWhere } from 'nestjs-shiro/prisma';
      import type { PrismaClient } from './generated/client';
      declare const prisma: PrismaClient;
      const permitted = toPrismaWhere({ kind: 'never' }, prisma.item);
      void prisma.item.findMany({ where: permitted });
      void prisma.item.count({ where: { AND: [permitted, { open: true }] } });
      void prisma.item.findUnique({ where: { ...permitted, id: 1 } });
      // @ts-expect-error
      toPrismaWhere({ kind: 'never' }, prisma);`,
    );
    const config = { extends: join(__dirname, '../../tsconfig.json'), include: [file], compilerOptions: { types: [] } };
    const program = ts.createProgram([file], ts.parseJsonConfigFileContent(config, ts.sys, folder).options);
    const errors = program.getSemanticDiagnostics(program.getSourceFile(file));
    expect(errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
  });
});
