import type { AuthorizationInfo } from '../../realm/realm';
import { quote } from '../../support/logger';
import type { Account } from './account-row';

/** One fact a line, sorted, so that `diff` can compare it with another system's list. */
export function describeUser(account: Account, grants: AuthorizationInfo | null): string {
  const { username, disabled, locked, credentialsExpired } = account;
  const states = [disabled && 'disabled', locked && 'locked', credentialsExpired && 'credentials expired'];
  const lines = (kind: string, names: readonly unknown[] = []): string[] =>
    names.map((name) => `${kind} ${oneLine(String(name))}`).sort();
  return [
    `user ${quote(username)}: ${states.filter(Boolean).join(', ') || 'active'}`,
    ...lines('role', grants?.roles),
    ...lines('permission', grants?.permissions),
  ].join('\n');
}

function oneLine(text: string): string {
  return /[\p{Cc}\u2028\u2029]|^\s|\s$/u.test(text) ? quote(text) : text;
}
