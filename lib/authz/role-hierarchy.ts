import { ConfigurationError } from '../errors/system.errors';
import { quote } from '../support/logger';

/** Which roles each role brings with it: `{ admin: ['manager'], manager: ['user'] }`. */
export class RoleHierarchy {
  private readonly implied = new Map<string, ReadonlySet<string>>();

  constructor(hierarchy: Readonly<Partial<Record<string, readonly string[]>>> = {}) {
    const direct = new Map(Object.entries(hierarchy));
    for (const [role, below] of direct) {
      if (!Array.isArray(below) || below.some((name) => typeof name !== 'string' || name === '')) {
        throw new ConfigurationError(`The option roleHierarchy[${quote(role)}] must be an array of role names.`);
      }
    }
    const close = (role: string, path: readonly string[]): ReadonlySet<string> => {
      if (path.includes(role)) {
        const cycle = [...path.slice(path.indexOf(role)), role].join(' > ');
        throw new ConfigurationError(`The option roleHierarchy has a cycle: ${cycle}. Remove one of those links.`);
      }
      const all =
        this.implied.get(role) ??
        new Set((direct.get(role) ?? []).flatMap((below) => [below, ...close(below, [...path, role])]));
      this.implied.set(role, all);
      return all;
    };
    for (const role of direct.keys()) close(role, []);
  }

  /** The roles that `held` brings and does not already contain. */
  impliedBy(held: readonly string[]): string[] {
    const implied = new Set(held.flatMap((role) => [...(this.implied.get(role) ?? [])]));
    for (const role of held) implied.delete(role);
    return [...implied];
  }
}
