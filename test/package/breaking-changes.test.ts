import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { breakingChanges } from '../../scripts/api/breaking-changes.mjs';

const REPORT = `## pkg

class Base {
}
class Failure extends Base {
}
abstract class BaseRealm {
    abstract load(name: string): string;
}
enum Logical {
    AND = "AND",
    OR = "OR"
}
class Manager {
    label: string;
    constructor(options: Options);
    list(name: string | number, limit?: number): Promise<Info[]>;
    end(subject: Subject): 'ended' | 'gone';
    on<N extends keyof Events>(event: N, listener: (event: Events[N]) => void): void;
}
interface Events {
    login: { realm: string };
}
interface Info {
    handle: string;
}
interface Realm {
    find(user: string): string | null;
    accepts?(): boolean;
}
class Subject {
    isKnown(): boolean;
}
interface Unused {
    kind: 'a' | 'b';
}

## pkg/extra

function helper(): void;

## Not exported, but part of the types above

interface Options {
    realms: readonly Realm[];
    timeout?: number;
}
`;

function after(from: string | RegExp, to: string, report = REPORT): string[] {
  const today = report.replace(from, to);
  expect(today).not.toBe(report);
  return breakingChanges(report, today);
}

describe('The check of the released API', () => {
  it.each([
    ['a removed export', 'function helper(): void;', '', 'pkg/extra no longer exports helper'],
    ['a renamed subpath', 'pkg/extra', 'pkg/other', 'pkg/extra is gone'],
    ['an export that moved', /(## pkg\/extra\n)\n(.*\n)/, '$2$1', 'pkg/extra no longer exports helper'],
    ['a removed method', 'isKnown(): boolean;', '', 'Subject.isKnown is gone'],
    ['a method made protected', 'isKnown', 'protected isKnown', 'Subject.isKnown is gone'],
    ['a removed option', 'timeout?: number;', '', '(options).timeout is gone'],
    ['a removed optional hook', 'accepts?(): boolean;', '', '.accepts is gone'],
    ['a removed enum member', /,\s+OR = "OR"/, '', 'Logical.OR is gone'],
    ['a changed enum value', '"OR"', '"or"', 'Logical.OR gives'],
    ['an option made required', 'timeout?', 'timeout', '.timeout is required now'],
    ['a parameter made required', 'limit?', 'limit', 'Manager.list() needs another argument'],
    ['a removed parameter', ', limit?: number', '', 'Manager.list(limit) is gone'],
    ['a narrowed parameter', 'string | number', 'string', 'Manager.list(name) takes string'],
    ['a widened result', "'gone'", "'gone' | 'busy'", 'Manager.end() gives'],
    ['a result that may lack a member', 'handle:', 'handle?:', '.handle is optional now'],
    ['a result made asynchronous', 'isKnown(): boolean', 'isKnown(): Promise<boolean>', 'Subject.isKnown() gives'],
    ['an event that loses a member', '{ realm: string }', '{ other: string }', '.login.realm is gone'],
    ['a field made read-only', 'label', 'readonly label', 'Manager.label is read-only now'],
    ['a new member that users must implement', 'accepts?', 'close(): void; accepts?', '.close is new and required'],
    ['a new abstract member', 'abstract load', 'abstract save(): void; abstract load', 'BaseRealm.save is new'],
    ["more passed to users' code", 'user: string', 'user: string | number', '.find(user) gives'],
    ["less taken from users' code", 'string | null', 'string', '.find() takes string'],
    ['a lost base class', ' extends Base', '', 'Failure no longer extends Base'],
    ['a private constructor', 'constructor', 'private constructor', 'Manager cannot be called'],
    ['a class made a type', 'class Subject', 'interface Subject', 'Subject is only a type now'],
    ['a change to a type of unknown direction', "'a' | 'b'", "'a'", 'Unused.kind takes'],
  ])('refuses %s', (_, from, to, problem) => {
    expect(after(from, to)).toContainEqual(expect.stringContaining(problem));
  });

  it.each([
    ['a new export', 'function helper', 'function more(): void;\nfunction helper'],
    ['a new subpath', '## Not', '## pkg/more\n\nconst more: 1;\n## Not'],
    ['a new overload', 'function helper', 'function helper(a: 1): 1;\nfunction helper'],
    ['a new option', 'timeout?', 'more?: string; timeout?'],
    ['a new optional hook', 'accepts?', 'close?(): void; accepts?'],
    ['a new optional parameter', 'helper()', 'helper(more?: string)'],
    ['a new method of a class that is also a parameter', 'isKnown', 'more(): void; isKnown'],
    ['a new member of a result', 'handle:', 'more: number; handle:'],
    ['a new event', 'login:', 'logout: { at: number }; login:'],
    ['a new enum member', 'AND =', 'NOT = "NOT", AND ='],
    ['a parameter that takes more', 'string | number', 'string | number | { id: string }'],
    ['an option made optional', 'realms:', 'realms?:'],
    ['a narrowed result', "'ended' | 'gone'", "'ended'"],
    ["more taken from users' code", 'string | null', 'string | null | undefined'],
    ['a renamed type that is not exported', /Options/g, 'Settings'],
    ['a type that becomes exported', /## Not.*/, ''],
  ])('allows %s', (_, from, to) => {
    expect(after(from, to)).toEqual([]);
  });

  it('stops at a name that it cannot resolve', () => {
    expect(() => after('handle: string', 'handle: Missing')).toThrow("Cannot find name 'Missing'");
  });

  it.each([
    ['interface SecurityStore {', '$& more(): void;', '.more is new and required'],
    ['interface UrlFilter {', '$& more(): void;', '.more is new and required'],
    ['interface Realm<P extends Principal = Principal> {', '$& more(): void;', '.more is new and required'],
    ["type SessionLossReason = 'expired'", "$& | 'more'", '.reason gives'],
    ['getPrincipal(): AppPrincipal', 'getPrincipal(): Principal', 'Subject.getPrincipal() gives'],
  ])('refuses a change to %s in the real report', { timeout: 120_000 }, (from, to, problem) => {
    const released = readFileSync(join(__dirname, 'released-api-report.txt'), 'utf8');
    expect(after(from, to, released)).toContainEqual(expect.stringContaining(problem));
  });
});

it('takes a new type parameter for its default', () => {
  const reportOf = (declaration: string) => `## pkg\n\n${declaration}\n`;
  const released = reportOf('interface Box<P> {\n    value: P;\n}');
  const withDefault = (type: string) => reportOf(`interface Box<P, Given = ${type}> {\n    value: Given;\n}`);
  expect(breakingChanges(released, withDefault('P'))).toEqual([]);
  expect(breakingChanges(released, withDefault('string'))).not.toEqual([]);
});
