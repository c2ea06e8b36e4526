import fc from 'fast-check';
import { InvalidPermissionError, type Permission, PermissionSet, WildcardPermission } from 'nestjs-shiro/permission';
import { describe, expect, it } from 'vitest';
import { grants, isWellFormed, part, permission, WORDS } from './arbitraries';

const range = (length: number) => Array.from({ length }, (_, index) => index);

describe('PermissionSet', () => {
  it('equals a plain scan', () => {
    const property = fc.property(grants, fc.array(permission, { minLength: 10 }), (granted, questions) => {
      const set = new PermissionSet(granted);
      const snapshot = new PermissionSet(set.toStrings());
      for (const wanted of [...questions, ...granted]) {
        const implying = granted.filter((grant) => new WildcardPermission(grant).implies(wanted));
        const answers = [set.implies(wanted), set.implies(new WildcardPermission(wanted)), snapshot.implies(wanted)];
        expect(answers).toEqual(Array(3).fill(implying.length > 0));
        expect(implying.length > 0 ? implying.map((it) => it.trim()) : [undefined]).toContain(set.findGrant(wanted));
      }
    });
    fc.assert(property, { seed: 2, numRuns: 1500 });
  });

  it('keeps its answers through many repeated and new strings', () => {
    const set = new PermissionSet(['doc:read', '7', '__proto__']);
    const fixed = Object.entries({
      'doc:read': true,
      'doc:edit': false,
      7: true,
      ['__proto__']: true,
      constructor: false,
    });
    const wrong = range(20_000).filter(
      (id) => fixed.some(([text, answer]) => set.implies(text) !== answer) || set.implies(`doc:edit:${id}`),
    );
    expect(wrong).toEqual([]);
    expect(() => set.implies(7 as any)).toThrow(InvalidPermissionError);
  });

  it('tells 20,000 grants from their neighbours', () => {
    const set = new PermissionSet(range(20_000).map((id) => `doc${id % 100}:read,Edit:${id * 2}`));
    const wrong = range(40_000).filter((id) =>
      ['read', 'EDIT', 'read,edit'].some(
        (verb) => set.implies(`doc${(id >> 1) % 100}:${verb}:${id}`) !== (id % 2 === 0),
      ),
    );
    expect(wrong).toEqual([]);
  });

  it('takes a grant whose lists multiply to 10^40', () => {
    const set = new PermissionSet([Array(40).fill(range(10).join()).join(':')]);
    expect(set.implies(Array(40).fill('3').join(':'))).toBe(true);
    expect(set.implies(Array(40).fill('3,4').join(':'))).toBe(true);
    expect(set.implies(Array(39).fill('3').join(':'))).toBe(false);
  });

  it('throws on a malformed grant, or reports it and grants nothing for it', () => {
    const malformed = ['', '*:,', null, 7, {}] as any[];
    for (const grant of malformed) expect(() => new PermissionSet([grant])).toThrow(InvalidPermissionError);
    const reported: unknown[] = [];
    const set = new PermissionSet([...malformed, 'a'], { onMalformed: (grant) => reported.push(grant) });
    expect(reported).toEqual(malformed);
    expect([set.implies('a'), set.implies('b')]).toEqual([true, false]);
  });

  it('refuses one string in place of a list', () => {
    expect(() => new PermissionSet('a:*', { onMalformed() {} })).toThrow('takes a list');
  });

  it.each(['', ':', 'a:,', undefined, null])('throws on a check of %j, whatever is granted', (wanted) => {
    for (const granted of [[], ['*'], [{ implies: () => true }]]) {
      expect(() => new PermissionSet(granted).implies(wanted as string)).toThrow(InvalidPermissionError);
    }
  });
});

describe('custom permissions', () => {
  it('counts only true', () => {
    for (const answer of [1, 'yes', Promise.resolve(false)]) {
      expect(new PermissionSet([{ implies: () => answer as any }]).implies('a')).toBe(false);
    }
  });

  it('asks a subclass that overrides implies at every check, and leaves it out of lists', () => {
    let open = true;
    class WhileOpen extends WildcardPermission {
      override implies(other: Permission) {
        return open && super.implies(other);
      }
    }
    const set = new PermissionSet([new WhileOpen('till:*'), new WildcardPermission('till:count:1')]);
    expect(range(100).every(() => set.implies('till:open'))).toBe(true);
    expect(set.findGrant('till:open')).toBe('till:*');
    expect(set.toStrings()).toEqual(['till:count:1']);
    expect(set.permittedValues('till:count:?')).toEqual({ all: false, values: new Set(['1']) });
    open = false;
    expect(set.implies('till:open')).toBe(false);
  });

  it('reads grants and checks through a resolver', () => {
    class Level implements Permission {
      constructor(readonly level: number) {
        if (Number.isNaN(level)) throw new Error('not a level');
      }
      implies(other: Permission) {
        return other instanceof Level && other.level <= this.level;
      }
    }
    const set = new PermissionSet(['5'], { resolver: { resolvePermission: (text) => new Level(Number(text)) } });
    expect([set.implies('4'), set.implies('6'), set.implies(new Level(5))]).toEqual([true, false, true]);
    expect(set.findGrant('4')).toBe('5');
    expect(new PermissionSet([new Level(5)]).findGrant(new Level(1))).toBe('[Level]');
    expect(() => set.implies('x')).toThrow('refused by the resolver: "not a level"');
    expect(() => set.permittedValues('?')).toThrow('resolver');
  });
});

describe('nearestMisses', () => {
  const granted = ['user:*', 'order:read:1', 'order:read:7', 'order:update:8', 'log:view'];

  it('gives related grants, the closest first', () => {
    const set = new PermissionSet(granted);
    expect(set.nearestMisses('order:update:7')).toEqual(['order:update:8', 'order:read:7', 'order:read:1']);
    expect(set.nearestMisses('order:update:7', 1)).toEqual(['order:update:8']);
    expect(set.nearestMisses('invoice:pay')).toEqual([]);
  });

  it('finds them among many others', () => {
    const set = new PermissionSet([...range(5000).map((id) => `thing${id}:read`), ...granted]);
    expect(set.nearestMisses('order:update:7')).toEqual(['order:update:8', 'order:read:7', 'order:read:1']);
  });
});

describe('permittedValues', () => {
  it('gives all, some or none', () => {
    const set = new PermissionSet(['order:read:A1,2', 'order:*:3', 'order:read:4:lines', 'user']);
    expect(set.permittedValues('order:read:?')).toEqual({ all: false, values: new Set(['a1', '2', '3']) });
    expect(set.permittedValues('user:read:?')).toEqual({ all: true });
    expect(set.permittedValues('log:read:?')).toEqual({ all: false, values: new Set() });
  });

  it.each(['order:read', '?:?', 'order:a?', 'order:?,1', 'order:,:?', ''])('refuses the template %j', (template) => {
    expect(() => new PermissionSet(['*']).permittedValues(template)).toThrow(InvalidPermissionError);
  });

  it('equals implies, id by id', () => {
    const some = fc.array(part, { maxLength: 2 });
    const property = fc.property(grants, some, some, (granted, before, after) => {
      const fill = (id: string) => [...before, id, ...after].join(':');
      fc.pre(isWellFormed(fill('?')));
      const set = new PermissionSet(granted);
      const permitted = set.permittedValues(fill('?'));
      if (!permitted.all) for (const id of permitted.values) expect(set.implies(fill(id))).toBe(true);
      for (const id of [...WORDS.filter((word) => word && word === word.trim()), 'other', '1']) {
        const listed = permitted.all || permitted.values.has(id.toLowerCase());
        // A capital sigma has two lower cases, so near one the list may be the stricter.
        if (listed ? !id.includes('Σ') : !fill(id).includes('Σ')) expect(set.implies(fill(id))).toBe(listed);
      }
    });
    fc.assert(property, { seed: 3, numRuns: 2000 });
  });
});
