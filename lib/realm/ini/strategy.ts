import { quote } from '../../support/logger';
import { type Beans, isDefinition, managerPart, ownerOf, referencesIn, shiroClassName, stockLines } from './beans';
import { type IniEntry, IniLineError } from './parser';
import type { FileRealms } from './realms';
import type { IniStrategy } from './settings';

const STOCK_STRATEGIES = new Map<string | undefined, IniStrategy['kind']>([
  ['AtLeastOneSuccessfulStrategy', 'atLeastOneSuccessful'],
  ['FirstSuccessfulStrategy', 'firstSuccessful'],
  ['AllSuccessfulStrategy', 'allSuccessful'],
]);

/** How the file's realms decide a login together. The lines that say so join `used`. */
export function readStrategy(
  main: readonly IniEntry[],
  beans: Beans,
  { javaInUse }: FileRealms,
  used: Set<IniEntry>,
): IniStrategy | undefined {
  const found = (kind: IniStrategy['kind'], { key, line }: IniEntry): IniStrategy => ({ kind, key, line, javaInUse });
  const authenticator = managerPart(beans, 'authenticator');
  const strategy = managerPart(beans, 'authenticator', 'authenticationStrategy');
  const stockAuthenticator = stockLines(authenticator, /^ModularRealmAuthenticator$/);
  for (const entry of [...stockAuthenticator, ...stockLines(strategy, /SuccessfulStrategy$/)]) used.add(entry);

  if (!strategy?.entry) refuseUnassignedAllSuccessful(main);
  const assignment = strategy?.entry ?? main.find((entry) => mayAssignOwnStrategy(entry, beans));
  const assigned = assignment && found(kindOf(assignment, beans), assignment);
  if (!authenticator?.entry || stockAuthenticator.length > 0 || assigned?.kind === 'ownStrategy') return assigned;
  // Where all realms had to accept, an unknown authenticator matters even if only one realm is left.
  return found(assigned?.kind === 'allSuccessful' ? 'ownStrategy' : 'ownAuthenticator', authenticator.entry);
}

/** An authenticator that [main] defines and never attaches is idle. Of one from elsewhere we cannot tell. */
function mayAssignOwnStrategy(entry: IniEntry, beans: Beans): boolean {
  if (!entry.key.endsWith('.authenticationStrategy') || beans.get(ownerOf(entry))?.definition) return false;
  return kindOf(entry, beans) === 'ownStrategy';
}

function kindOf(assignment: IniEntry, beans: Beans): IniStrategy['kind'] {
  const definition = beans.get(referencesIn(assignment)[0] ?? '')?.definition;
  return STOCK_STRATEGIES.get(definition && shiroClassName(definition.value)) ?? 'ownStrategy';
}

function refuseUnassignedAllSuccessful(main: readonly IniEntry[]): void {
  const entry = main.find((it) => isDefinition(it) && it.value.endsWith('.AllSuccessfulStrategy'));
  if (!entry) return;
  throw new IniLineError(
    entry.line,
    `${quote(entry.key)} is not assigned to securityManager.authenticator.authenticationStrategy, and ignoring it could let more callers in. Assign it, or remove the line and set authenticationStrategy: 'allSuccessful'.`,
  );
}
