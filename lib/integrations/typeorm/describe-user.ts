import type { Rule } from '../../permission';
import type { AuthorizationInfo } from '../../realm/realm';
import { quote } from '../../support/logger';
import type { Account } from './account-row';
import { writeWhen } from './stored-when';

/** One fact a line, sorted, so that `diff` can compare it with another system's list. */
export function describeUser(
  account: Account,
  grants: AuthorizationInfo | null,
  { isMember }: { isMember: boolean },
): string {
  const { username, disabled, locked, credentialsExpired } = account;
  const states = [
    disabled && 'disabled',
    locked && 'locked',
    credentialsExpired && 'credentials expired',
    !isMember && 'no member',
  ];
  const lines = (kind: string, names: readonly unknown[] = []): string[] =>
    names.map((name) => `${kind} ${oneLine(String(name))}`).sort();
  return [
    `user ${quote(username)}: ${states.filter(Boolean).join(', ') || 'active'}`,
    ...lines('role', grants?.roles),
    ...lines('permission', grants?.permissions),
    ...(grants?.rules ?? []).map(describeRule).sort(),
  ].join('\n');
}

function describeRule(rule: Rule): string {
  const permission = rule.deny === undefined ? `allow ${oneLine(rule.allow)}` : `deny ${oneLine(rule.deny)}`;
  return rule.when === undefined ? permission : `${permission} when ${oneLine(showWhen(rule.when))}`;
}

function showWhen(when: unknown): string {
  try {
    return writeWhen(when);
  } catch {
    return '(malformed)';
  }
}

function oneLine(text: string): string {
  return /[\p{Cc}\u2028\u2029]|^\s|\s$/u.test(text) ? quote(text) : text;
}
