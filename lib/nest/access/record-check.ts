import { ConfigurationError } from '../../errors/system.errors';
import type { Caller } from '../../login/caller';
import type { PermissionResolver } from '../../permission';
import { RecordQuestion } from '../../permission/rules/record-question';
import { checkPermissionsOn, denyUnauthenticated } from '../../subject/denial';
import type { Params } from './permission-check';

/** One `@RequiresPermissions` with a `record`. The method is checked on the argument that holds it. */
export class RecordCheck {
  readonly names: readonly string[] = [];

  constructor(
    private readonly requirement: { values: readonly string[]; needed: 'all' | 'any' },
    resolver: PermissionResolver | undefined,
    private readonly argument: number | undefined,
    private readonly label: string,
  ) {
    const decorator = `@RequiresPermissions on ${label}`;
    if (resolver) throw new ConfigurationError(`${decorator} has a record, which permissionResolver rules out.`);
    if (argument === undefined) {
      throw new ConfigurationError(`${decorator} has a record. Give the method one parameter with @LoadedRecord().`);
    }
    try {
      for (const template of requirement.values) RecordQuestion.of(template, true);
    } catch (error) {
      throw new ConfigurationError(`${decorator} is malformed: ${(error as Error).message}`);
    }
  }

  /** The guard has the record before any interceptor runs. */
  needsArguments(): boolean {
    return false;
  }

  check(caller: Caller, _params: Params | undefined, args: readonly unknown[] | undefined): void {
    if (args) this.checkOn(caller, args[this.argument!]);
    else if (!caller.identities) throw denyUnauthenticated(caller, `a known user, for ${this.label}`);
  }

  checkOn(caller: Caller, record: unknown): void {
    checkPermissionsOn(caller, this.requirement.values, this.requirement.needed, record);
  }
}
