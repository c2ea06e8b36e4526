import { METHODS } from 'node:http';
import { quote } from '../../support/logger';

export const PERMISSIVE = 'permissive';

export function isPermissive(args: readonly string[]): boolean {
  return args.some((arg) => arg.toLowerCase() === PERMISSIVE);
}

/** The HTTP methods among the arguments. */
export function methodsIn(args: readonly string[]): string[] {
  return args.map((arg) => arg.toUpperCase()).filter((arg) => METHODS.includes(arg));
}

/** Makes a `checkArguments` that takes nothing but what is named. */
export function takesOnly(...kinds: (typeof PERMISSIVE | 'HTTP methods')[]): (args: readonly string[]) => void {
  return (args) => {
    const wrong = args.find(
      (arg) =>
        !(kinds.includes(PERMISSIVE) && isPermissive([arg])) &&
        !(kinds.includes('HTTP methods') && methodsIn([arg]).length > 0),
    );
    if (wrong !== undefined)
      throw new Error(`${quote(wrong)} is not an argument of its filter, which takes ${kinds.join(' and ') || 'none'}`);
  };
}

export function needsSome(args: readonly string[], what: string): void {
  if (args.length === 0) throw new Error(`a filter needs at least one ${what} in its brackets`);
}
