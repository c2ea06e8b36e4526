import fc from 'fast-check';
import { type Condition, InvalidPermissionError, PermissionSet } from 'nestjs-shiro/permission';
import { describe, expect, it } from 'vitest';
import { grants, permission } from './arbitraries';

const setOf = (rules: any, permissions: string[] = [], options = {}) =>
  new PermissionSet(permissions, { rules, ...options });
const holds = (when: any, record: object) => setOf([{ allow: 'order', when }]).impliesOn('order', record);
const passesDeny = (when: any, record: object) => setOf([{ deny: 'order', when }], ['*']).impliesOn('order', record);

describe('a deny', () => {
  it.each([
    ['order:delete', 'order:delete', false],
    ['order:delete', 'order:delete:7', false],
    ['order:delete', 'ORDER:Delete', false],
    ['order:delete', 'order', false],
    ['order:delete', '*', false],
    ['order:delete', 'order:read,delete', false],
    ['order:delete', 'order:*:7', false],
    ['order:delete', 'order:read', true],
    ['order:delete:7', 'order:delete', false],
    ['order:delete:7', 'order:delete:8', true],
    ['order:delete:7', 'order:delete:07', false],
    ['order:delete:7', 'order:delete:8,+7.0', false],
    ['order:delete:7', 'order:delete:0x7', false],
    ['order:delete:7', 'order:delete:70', true],
    ['order:delete:9007199254740993', 'order:delete:09007199254740993', false],
    ['order:delete:9007199254740992', 'order:delete:9007199254740993', true],
    ['order:*:0a1b2c3d-0000-4000-8000-00000000000f', 'order:read:{0A1B2C3D00004000800000000000000F}', false],
    ['*:delete', 'invoice:delete:1', false],
    ['invoice,order:delete', 'order:delete', false],
    ['order:delete', 'invoice,order:delete', false],
    ['order:delete', 'invoice', true],
  ])('of %s, beside *, answers %s with %s', (deny, wanted, answer) => {
    const set = setOf([{ deny }, { allow: wanted }], ['*']);
    // Often enough for the answer to be remembered.
    for (let time = 0; time < 40; time++) expect(set.implies(wanted)).toBe(answer);
    expect(set.findGrant(wanted) !== undefined).toBe(answer);
  });

  it('refuses just what has a permission in common with it, in any order', () => {
    const words = (text: string, at: number) => text.trim().toLowerCase().replace(/:+$/, '').split(':')[at]?.split(',');
    const plain = fc.array(fc.constantFrom('a', 'b', 'C', '*', 'a,b', 'b,c'), { minLength: 1, maxLength: 3 });
    const text = plain.map((parts) => parts.join(':'));
    const overlap = (a: string, b: string) =>
      [0, 1, 2].every((at) =>
        ['a', 'b', 'c'].some((word) =>
          [a, b].every((it) => (words(it, at) ?? ['*']).some((w) => w === word || w === '*')),
        ),
      );
    const check = fc.property(fc.array(text), fc.array(text, { maxLength: 3 }), text, (allows, denies, wanted) => {
      const rules = [...allows.map((allow) => ({ allow })), ...denies.map((deny) => ({ deny }))];
      const expected = new PermissionSet(allows).implies(wanted) && !denies.some((deny) => overlap(deny, wanted));
      expect([setOf(rules).implies(wanted), setOf(rules.toReversed()).implies(wanted)]).toEqual([expected, expected]);
    });
    fc.assert(check, { seed: 1, numRuns: 500 });
  });

  it('heeds letter case when the set does', () => {
    const set = setOf([{ deny: 'doc:read:aB' }], ['doc'], { caseSensitive: true });
    expect(['aB', 'ab'].map((id) => set.implies(`doc:read:${id}`))).toEqual([false, true]);
    expect(['aB', 'ab'].map((id) => set.impliesOn('doc:read:{id}', { id }))).toEqual([false, true]);
  });

  it("of * reaches an application's own permissions", () => {
    const own = { implies: () => true };
    expect(new PermissionSet([own], { rules: [{ deny: '*' }] }).implies(own)).toBe(false);
    expect(new PermissionSet([own], { rules: [{ deny: 'order' }] }).implies('order:read')).toBe(false);
    expect(new PermissionSet([own], { rules: [{ deny: 'order' }] }).implies(own)).toBe(true);
  });

  it('denies everything when a resolver hides what it overlaps', () => {
    const resolver = { resolvePermission: () => ({ implies: () => true }) };
    const set = setOf([{ deny: 'order' }], ['invoice'], { resolver, onMalformed: () => {} });
    expect(set.implies('invoice')).toBe(false);
    expect(() => set.impliesOn('invoice', {})).toThrow(/resolver/);
  });

  it('keeps its ids out of permittedValues', () => {
    const values = (rules: any, held: string[]) => setOf(rules, held).permittedValues('order:read:?');
    const none = { all: false, values: new Set() };
    expect(values([{ deny: 'order:*:7' }], ['order:read:7,8'])).toEqual({ all: false, values: new Set(['8']) });
    expect(values([{ deny: 'order:read:7' }], ['order'])).toEqual({ ...none, allExcept: new Set(['7']) });
    expect(values([{ deny: 'order', when: { locked: true } }], ['order:read:7'])).toEqual(none);
    expect(values([{ allow: 'order', when: { locked: true } }], [])).toEqual(none);
    expect(values([{ deny: 'order:update' }], ['order'])).toEqual({ all: true });
  });
});

describe('a check without a record', () => {
  it('counts a conditional deny, and no conditional allow', () => {
    expect(setOf([{ allow: 'order', when: { ownerId: 7 } }]).implies('order:read')).toBe(false);
    expect(setOf([{ deny: 'order', when: { locked: true } }], ['*']).implies('order:read')).toBe(false);
    expect(setOf([{ deny: 'order', when: { id: { in: [] } } }], ['*']).implies('order:read')).toBe(true);
  });
});

describe('a condition', () => {
  const noon = new Date('2026-01-02T12:00:00Z');
  const decimal = (text: string) => ({ toFixed: () => text });
  const objectId = (text: string) => ({ toHexString: () => text });

  it.each<[any, unknown, boolean]>([
    [7, 7, true],
    [7, 8, false],
    [7, null, false],
    [7, '7', true],
    [7, 7n, true],
    ['7', 7, true],
    [7n, 7, true],
    [2n ** 60n, `${2n ** 60n}`, true],
    [2n ** 60n, 2n ** 60n + 1n, false],
    ['open', 'Open', false],
    [objectId('ab12'), objectId('ab12'), true],
    ['ab12', objectId('ab13'), false],
    [true, true, true],
    [true, false, false],
    [null, null, true],
    [null, 0, false],
    [noon, new Date(noon), true],
    [noon, '2026-01-02T13:00:00+01:00', true],
    [{ $date: noon.toISOString() }, noon, true],
    [{ not: 'a' }, null, true],
    [{ not: 'a' }, 'a', false],
    [{ not: null }, null, false],
    [{ in: ['a', null] }, null, true],
    [{ notIn: ['a', 'b'] }, null, true],
    [{ notIn: ['a', 'b'] }, 'b', false],
    [{ lt: 5 }, null, false],
    [{ gte: 5 }, null, false],
    [{ lt: 5 }, 5, false],
    [{ lte: 5 }, 5, true],
    [{ gt: 1, lt: 5 }, 3, true],
    [{ gt: 1, lt: 5 }, 6, false],
    [{ gt: 1000 }, '1000.01', true],
    [{ gt: 1000 }, '999.99', false],
    [{ gt: 1000 }, '1000.00', false],
    [{ gt: 1000 }, decimal('1000.00000000000000001'), true],
    [{ lt: -0.5 }, '-0.50000000000000000001', true],
    [{ gt: '200.00' }, '1000.00', true],
    [{ gt: 2n ** 60n }, '9', false],
    [{ gt: 1e-7 }, '0.1', true],
    [{ lt: noon }, new Date(noon.getTime() - 1), true],
    [{ lt: '2026-02-01' }, '2026-01-31', true],
    [{ lt: '😀' }, '\uffee', true],
    [{ lt: 'ab' }, 'a', true],
  ])('%o against %o is %s, in an allow and in a deny', (stated, field, answer) => {
    expect([holds({ field: stated }, { field }), passesDeny({ field: stated }, { field })]).toEqual([answer, !answer]);
  });

  it.each<[any, unknown]>([
    [7, undefined],
    [{ not: 7 }, undefined],
    [null, undefined],
    [{ not: 7 }, 'seven'],
    [{ not: 7 }, ''],
    [{ not: 7 }, NaN],
    [{ not: 7 }, [7]],
    [{ not: '7' }, ['7']],
    [{ not: null }, () => null],
    [true, 1],
    [true, 'true'],
    [{ gt: 1000 }, '1e9'],
    [{ gt: '1000' }, 'many'],
    [{ lt: noon }, '2026-01-01'],
    [{ lt: noon }, new Date(NaN)],
    [{ not: 'x' }, noon],
  ])('%o against %o cannot be told, and counts against the caller', (stated, field) => {
    expect([holds({ field: stated }, { field }), passesDeny({ field: stated }, { field })]).toEqual([false, false]);
  });

  it('notices a missing field wherever it stands, and takes none from Object', () => {
    expect(holds({ or: [{ a: 1 }, { b: 1 }] }, { a: 1 })).toBe(false);
    expect(passesDeny({ a: 2, b: 1 }, { a: 1 })).toBe(false);
    expect(holds({ constructor: { not: null } }, {})).toBe(false);
  });

  it('joins with and and or, and reads getters', () => {
    const when = { ownerId: 7, or: [{ status: 'draft' }, { and: [{ status: 'open' }, { total: { lt: 10 } }] }] };
    class Order {
      constructor(
        readonly status: string,
        readonly total: number,
      ) {}
      get ownerId() {
        return 7;
      }
    }
    const orders = [new Order('draft', 50), new Order('open', 5), new Order('open', 50), new Order('paid', 5)];
    expect(orders.map((order) => holds(when, order))).toEqual([true, true, false, false]);
  });

  it('stays as it was given, whoever changes the rule or a result', () => {
    const when = { status: { in: ['open'] }, at: { lt: new Date(noon) } };
    const set = setOf([{ allow: 'order', when }]);
    when.status.in.push('paid');
    when.at.lt.setFullYear(2100);
    const { conditions } = set.permittedWhere('order') as any;
    conditions[0].values.push('paid');
    conditions[1].value.setFullYear(2100);
    expect(set.impliesOn('order', { status: 'paid', at: new Date(0) })).toBe(false);
    expect(set.impliesOn('order', { status: 'open', at: noon })).toBe(false);
  });
});

describe('a malformed rule', () => {
  const nested = (depth: number): any => (depth === 0 ? { a: 1 } : { or: [nested(depth - 1)] });
  const circle: any = {};
  circle.and = [circle];
  const lenient = (rules: any, permissions: string[]) => {
    const problems: string[] = [];
    const set = setOf(rules, permissions, { onMalformed: (_: unknown, error: Error) => problems.push(error.message) });
    return { set, problems };
  };

  it.each<[string, any, RegExp]>([
    ['undefined', undefined, /no plain object/],
    ['null', null, /no plain object/],
    ['empty', {}, /no plain object/],
    ['a text', '{"a":1}', /no plain object/],
    ['a Map', new Map([['a', 1]]), /no plain object/],
    ['an undefined value', { a: undefined }, /undefined for a/],
    ['an undefined operand', { a: { not: undefined } }, /undefined for a/],
    ['a hole in a list', { a: { in: Array(1) } }, /undefined for a/],
    ['no operator', { a: {} }, /no plain object/],
    ['an unknown operator', { a: { $ne: 1 } }, /unknown operator "\$ne"/],
    ['a symbol', { a: 1, [Symbol('or')]: [] }, /symbol/],
    ['a bare list', { a: [1] }, /unusable value/],
    ['an order of null', { a: { lt: null } }, /lt: null/],
    ['NaN', { a: NaN }, /unusable value/],
    ['a rounded number', { a: 2 ** 60 }, /unusable value/],
    ['an invalid date', { a: new Date(NaN) }, /unusable value/],
    ['a long text', { a: 'x'.repeat(1025) }, /1024 characters/],
    ['a path', { 'owner.id': 1 }, /plain name/],
    ['an operator of Prisma', { NOT: 1 }, /plain name/],
    ['too deep', nested(8), /deeper than 8/],
    ['a circle', circle, /deeper than 8/],
    ['a long list', { a: { in: Array(1001).fill(1) } }, /more than 1000 items/],
    ['many entries', { or: Array(100).fill({ a: 1 }) }, /more than 100 entries/],
  ])('whose condition is %s grants nothing, or denies with no condition', (_, when, problem) => {
    const allow = lenient([{ allow: 'order', when }], []);
    const deny = lenient([{ deny: 'order', when }], ['*']);
    expect([allow.set.impliesOn('order', { a: 1 }), deny.set.impliesOn('order', { a: 2 })]).toEqual([false, false]);
    expect(deny.set.implies('invoice')).toBe(true);
    expect([...allow.problems, ...deny.problems]).toEqual([
      expect.stringMatching(problem),
      expect.stringMatching(problem),
    ]);
    expect(() => setOf([{ allow: 'order', when }])).toThrow(problem);
  });

  it('with a misspelt when does not hold for all records', () => {
    expect(lenient([{ allow: 'order', where: { a: 1 } }], []).set.implies('order')).toBe(false);
  });

  it.each<[string, any]>([
    ['no list', { deny: 'order' }],
    ['a misspelt deny', [{ denny: 'order' }]],
    ['both', [{ allow: 'invoice', deny: 'order' }]],
    ['null', [null]],
    ['a deny of nothing', [{ deny: undefined }]],
    ['a deny of a list', [{ deny: ['order'] }]],
    ['a placeholder', [{ deny: 'order:delete:{id}' }]],
    ['a question mark', [{ deny: 'order:delete:?' }]],
    ['a space', [{ deny: 'order:update, delete' }]],
    ['an empty deny', [{ deny: '' }]],
    ['too many', Array(1001).fill({ deny: 'order' })],
    ['too many values', Array(11).fill({ allow: 'order', when: { a: { in: Array(1000).fill(1) } } })],
  ])('that may have denied anything (%s) denies everything', (_, rules) => {
    const { set, problems } = lenient(rules, ['*']);
    expect(set.implies('invoice')).toBe(false);
    expect(problems).toEqual([expect.stringContaining('Everything is denied')]);
  });
});

describe('a check on a record', () => {
  it('fills placeholders with its fields, as text that cannot widen the question or dodge a deny', () => {
    const set = setOf([{ deny: 'doc:read:secret' }], ['doc:read:7,a,secret']);
    const ids = [7, '7', 7n, 'A', 8, '*', '7,a', '7:x', ' 7', null, undefined, true, [7], 'SECRET'];
    expect(ids.filter((id) => set.impliesOn('doc:read:{id}', { id }))).toEqual([7, '7', 7n, 'A']);
  });

  it('lets a wildcard cover any id, but no missing one and no missing record', () => {
    const set = setOf([], ['doc:read']);
    const records = [{ id: 'a:b' }, { id: null }, {}, null, undefined, 'text' as any];
    expect(records.map((record) => set.impliesOn('doc:read:{id}', record))).toEqual([
      true,
      true,
      false,
      false,
      false,
      false,
    ]);
  });

  it('lower-cases an id as the whole permission would be', () => {
    const set = setOf([{ deny: 'doc:read:Σ' }, { deny: 'doc:ΑΣ:x' }], ['*']);
    expect(set.impliesOn('doc:read:{id}', { id: 'Σ' })).toBe(false);
    expect(set.impliesOn('doc:{id}:x', { id: 'ΑΣ' })).toBe(false);
    expect(set.impliesOn('doc:{id}:x', { id: 'Β' })).toBe(true);
    expect(() => set.impliesOn('ΑΣ:{id}', { id: 1 })).toThrow(/lower case/);
  });

  it.each(['doc:x{id}', 'doc:{a.b}', 'doc:{0}', 'doc:{id', 'doc:{a},b', '', 7])(
    'refuses the template %j',
    (template: any) => {
      expect(() => setOf([], ['*']).impliesOn(template, { id: 1 })).toThrow(InvalidPermissionError);
      expect(() => setOf([], ['*']).permittedWhere(template)).toThrow(InvalidPermissionError);
    },
  );
});

describe('permittedWhere', () => {
  it('is always, never, or the ids and conditions without the denies', () => {
    expect(setOf([], ['order']).permittedWhere('order:read:{id}')).toEqual({ kind: 'always' });
    expect(setOf([{ deny: 'order' }], ['*']).permittedWhere('order:read:{id}')).toEqual({ kind: 'never' });
    const rules = [
      { allow: 'order:read', when: { ownerId: 7 } },
      { deny: 'order', when: { locked: true } },
    ];
    expect(setOf(rules, ['order:read:1', 'order:*:2', 'order:update:3']).permittedWhere('order:read:{id}')).toEqual({
      kind: 'and',
      conditions: [
        {
          kind: 'or',
          conditions: [
            { kind: 'idIn', field: 'id', ids: ['1', '2'], caseSensitive: false },
            { kind: 'in', field: 'ownerId', values: [7] },
          ],
        },
        { kind: 'notIn', field: 'locked', values: [true] },
      ],
    });
  });

  function selects(condition: Condition, record: any): boolean {
    const { kind, field, conditions, values, value, ids, caseSensitive } = condition as any;
    const actual = record[field];
    if (conditions) return conditions[kind === 'and' ? 'every' : 'some']((each: Condition) => selects(each, record));
    if (values) return values.includes(actual) === (kind === 'in');
    if (ids) return ids.includes(caseSensitive ? actual : actual?.toLowerCase()) === (kind === 'idIn');
    if (!field) return kind === 'always';
    const orders: any = { lt: actual < value, lte: actual <= value, gt: actual > value, gte: actual >= value };
    return actual !== null && orders[kind];
  }

  const value = fc.constantFrom(1, 2, 3, null);
  const test = fc.oneof(
    value,
    fc.record({ not: value }),
    fc.dictionary(fc.constantFrom('in', 'notIn'), fc.array(value, { maxLength: 2 }), { minKeys: 1 }),
    fc.dictionary(fc.constantFrom('lt', 'lte', 'gt', 'gte'), fc.constantFrom(1, 2, 3), { minKeys: 1, maxKeys: 2 }),
  );
  const flat = fc.dictionary(fc.constantFrom('x', 'y'), test, { minKeys: 1 });
  const when = fc.oneof(
    flat,
    fc.dictionary(fc.constantFrom('and', 'or'), fc.array(flat, { maxLength: 3 }), { minKeys: 1 }),
  );
  const rule = fc
    .tuple(
      fc.constantFrom('allow', 'allow', 'deny'),
      permission.filter((text) => !text.includes(' ')),
      fc.option(when),
    )
    .map(([kind, text, when]) => ({ [kind]: text, ...(when && { when }) }));
  const id = fc.constantFrom('a', 'b', 'A', 'c', '*', 'a,b', '', null);
  const story = fc.record({
    held: grants,
    rules: fc.array(rule, { maxLength: 6 }),
    caseSensitive: fc.boolean(),
    template: fc.constantFrom('a:{id}', 'a:b:{id}', '{other}:{id}', 'a:{other}:{id}', 'b:{id}:a,b', 'a:b'),
    records: fc.array(fc.record({ id, other: id, x: value, y: value }), { minLength: 10, maxLength: 10 }),
  });

  it('selects the records that the check allows, which a set made from its JSON allows too', () => {
    const answers = new Set<boolean>();
    const check = fc.property(story, ({ held, rules, caseSensitive, template, records }) => {
      const set = setOf(rules, held, { caseSensitive });
      const copy = setOf(JSON.parse(JSON.stringify(set.toRules())), set.toStrings(), { caseSensitive });
      const unaware = new PermissionSet(set.toStrings(), { caseSensitive });
      const condition = set.permittedWhere(template);
      for (const record of records) {
        const answer = set.impliesOn(template, record);
        answers.add(answer);
        expect([selects(condition, record), copy.impliesOn(template, record)]).toEqual([answer, answer]);
        if (set.implies(template.replace(/\{\w+\}/g, '*')) || unaware.impliesOn(template, record))
          expect(answer).toBe(true);
      }
    });
    fc.assert(check, { seed: 2, numRuns: 500 });
    expect(answers.size).toBe(2);
  });
});
