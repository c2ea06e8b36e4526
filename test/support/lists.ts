import fc from 'fast-check';
import { type Condition, PermissionSet } from 'nestjs-shiro/permission';
import { expect } from 'vitest';

export const uuidOf = (n: number) => `abcdef00-0000-4000-8000-${String(n).padStart(12, '0')}`;

/** Many of these are equal under some collation. */
// prettier-ignore
export const TEXTS = [
  'abc', 'ABC', 'abc ', ' abc', 'ábc', 'ÁBC', '', '1', '01', '10', '9', 'ss', 'ß', 'k', 'K', 'i', 'I', 'Дом', 'дом',
  '🔑', '🔒', '\uffee', "o'x\\", 'a%', 'a_c', '"{x}"', 'null', '?', '$1', ':a', 'a,b', '*',
];
/** With capitals whose lower case is irregular, or beyond what some databases fold. */
export const ODD_TEXTS = [
  'İ',
  'i̇',
  'ı',
  'ẞ',
  '\u212a',
  'ǅ',
  'ǆ',
  'Σ',
  'ΟΔΟΣ',
  'οδος',
  'οδοσ',
  'ΣΑ',
  'ДОКУМЕНТы',
  'Документы',
];

export const TIMES = [
  '00:00:00',
  '00:00:00.000900',
  '00:00:00.001',
  '00:00:00.001999',
  '10:00:00.057',
  '23:59:59.999999',
];
export const DATES = [
  ...['00:00:00.000', '00:00:00.001', '00:00:00.002', '10:00:00.057', '23:59:59.999'].map((it) => `2024-05-01T${it}Z`),
  '2024-05-02T00:00:00Z',
  '0001-01-01T00:00:00Z',
  '9999-12-31T23:59:59.999Z',
].map((text) => new Date(text));

/** Row `n` of a column. Columns with lists of different lengths pair up differently in each row. */
export const pick = <T>(values: readonly T[], n: number) => values[n % values.length];

export interface Vocabulary {
  /** For each field, what a rule compares it with. */
  values: Record<string, readonly unknown[]>;
  /** For a field that takes other bounds than those values, or none. */
  bounds: Record<string, readonly unknown[]>;
  /** For each field that stands in a permission, the ids that are granted and denied. */
  ids: Record<string, readonly string[]>;
}

export type List = (condition: Condition) => Promise<number[]>;

export const setOf = (rules: any[], permissions: string[] = [], caseSensitive = false) =>
  new PermissionSet(permissions, { rules, caseSensitive });
/** In a rule, a placeholder, or a word with a space around it, is taken for a mistake. */
export const ID_TEXTS = TEXTS.filter((text) => !/[{}]|^\?$|^\s|\s$/.test(text));

export const allowing = (when: object) => setOf([{ allow: 'item', when }]).permittedWhere('item');
export const denying = (when: object) => setOf([{ deny: 'item', when }], ['*']).permittedWhere('item');

export const checked = (set: PermissionSet, template: string, records: any[]): number[] =>
  records.filter((record) => set.impliesOn(template, record)).map(({ id }) => id);

/** Each operator with each value, as an allow and as a deny. */
export async function expectEachComparison({ values, bounds }: Vocabulary, field: string, records: any[], list: List) {
  const operands = [
    ...[...values[field], null].map((value) => ({ in: [value] })),
    { notIn: [...values[field].slice(0, 3), null] },
    ...(bounds[field] ?? values[field]).flatMap((bound) => [{ lt: bound }, { gt: bound }]),
  ];
  for (const operand of operands) {
    const when = { [field]: operand };
    for (const set of [setOf([{ allow: 'item', when }]), setOf([{ deny: 'item', when }], ['*'])]) {
      const condition = set.permittedWhere('item');
      expect(await list(condition), describe(condition)).toEqual(checked(set, 'item', records));
    }
  }
}

export async function expectRandomRules({ values, bounds, ids }: Vocabulary, records: any[], list: List) {
  const entry = fc.constantFrom(...Object.keys(values)).chain((field) => {
    const value = fc.constantFrom(...values[field], null);
    const some = fc.array(value, { maxLength: 4 });
    const limits = bounds[field] ?? values[field];
    const orders = limits.length > 0 ? ['lt', 'lte', 'gt', 'gte'] : [];
    const operand = fc.oneof(
      value,
      fc.record({ not: value }),
      fc.record({ in: some }),
      fc.record({ notIn: some }),
      ...orders.map((order) => fc.record({ [order]: fc.constantFrom(...limits) })),
    );
    return fc.record({ [field]: operand });
  });
  const nested = (part: fc.Arbitrary<object>) => {
    const parts = fc.array(part, { maxLength: 3 });
    return fc.oneof(entry, fc.record({ and: parts }), fc.record({ or: parts }));
  };
  const when = fc.option(nested(nested(entry)), { nil: undefined });
  const cases = fc.tuple(...[0, 1].map(() => fc.constantFrom(...Object.keys(ids)))).chain((fields) => {
    const part = (field: string) => {
      const words = ids[field].filter((id) => /^[^:,*\s]+$/.test(id));
      const listed = fc.array(fc.constantFrom(...words), { minLength: 1, maxLength: 6 });
      return fc.oneof(
        fc.constant('*'),
        listed.map((each) => each.join(',')),
      );
    };
    const permission = fc.tuple(...fields.map(part)).map((parts) => `item:read:${parts.join(':')}`);
    const rules = (key: string, minLength: number) =>
      fc.array(
        fc.tuple(permission, when).map(([text, when]) => ({ [key]: text, ...(when && { when }) })),
        { minLength, maxLength: 3 },
      );
    const template = fc.constant(`item:read:{${fields.join('}:{')}}`);
    return fc.tuple(template, rules('allow', 1), rules('deny', 0), fc.boolean());
  });

  let partial = 0;
  const agrees = fc.asyncProperty(cases, async ([template, allows, denies, caseSensitive]) => {
    const set = setOf([...allows, ...denies], [], caseSensitive);
    const expected = checked(set, template, records);
    if (expected.length > 0 && expected.length < records.length) partial++;
    expect(await list(set.permittedWhere(template))).toEqual(expected);
  });
  await fc.assert(agrees, { seed: 15, numRuns: 300 });
  expect(partial).toBeGreaterThan(100);
}

/** Grants and denies each odd id alone. Gives the texts that the check permits and a list leaves out. */
export async function hiddenOddIds(field: string, records: any[], list: List): Promise<string[]> {
  const hidden = new Set<string>();
  const template = `item:read:{${field}}`;
  for (const id of [...ODD_TEXTS, 'i', 'k', 'ß', 'σ', 'дом']) {
    for (const set of [setOf([], [`item:read:${id}`]), setOf([{ deny: `item:read:${id}` }], ['*'])]) {
      const [listed, allowed] = [await list(set.permittedWhere(template)), checked(set, template, records)];
      expect(allowed, id).toEqual(expect.arrayContaining(listed));
      for (const record of records)
        if (allowed.includes(record.id) && !listed.includes(record.id)) hidden.add(record[field]);
    }
  }
  return [...hidden].sort();
}

/** As many rules and values as a user may hold. */
export function manyRules(): PermissionSet {
  const rules = Array.from({ length: 1000 }, (_, n) => ({
    [n % 2 ? 'deny' : 'allow']: 'item',
    when: {
      count: { in: [n, ...[1, 2, 3, 4].map((it) => it * 2000 + n)] },
      name: { notIn: [...'abcde'].map((it) => it + n) },
    },
  }));
  return setOf(rules);
}

function describe(condition: Condition): string {
  return JSON.stringify(condition);
}
