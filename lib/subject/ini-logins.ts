import type { StrategyName } from '../authc/authentication.strategy';
import { UsernamePasswordToken } from '../credentials/tokens';
import { ConfigurationError } from '../errors/system.errors';
import { IniRealm } from '../realm/ini/ini.realm';
import type { AnyRealm } from '../realm/realm';
import { quote, type ShiroLogger } from '../support/logger';

const STRICTEST_FIRST: readonly StrategyName[] = ['allSuccessful', 'firstSuccessful', 'atLeastOneSuccessful'];

/** The strategy that the INI files among the realms ask for. Throws where ours could let in more than theirs did. */
export function strategyOfIniFiles(realms: readonly AnyRealm[]): StrategyName | undefined {
  const takingLogins = realms.filter((realm) => !(realm instanceof IniRealm) || realm.hasAccounts);
  const kinds = iniRealmsIn(realms).map((realm) => {
    if (!realm.settings.strategy) return undefined;
    const { kind, key, line, javaInUse } = realm.settings.strategy;
    const refuse = (problem: string): never => {
      throw new ConfigurationError(`In the INI file of ${realm.name}, line ${line}: ${quote(key)} ${problem}.`);
    };
    if (kind === 'ownStrategy' || (kind === 'ownAuthenticator' && takingLogins.length > 1)) {
      refuse(
        `names a class that we do not know, and ignoring it could let more callers in. Set the option authenticationStrategy to an AuthenticationStrategy of your own, or to one of ${STRICTEST_FIRST.join(', ')}`,
      );
    }
    if (
      kind === 'allSuccessful' &&
      realms.filter((it) => it !== realm && takesPasswords(it)).length < javaInUse.length
    ) {
      refuse(
        `lets in only those whom every realm accepts, but the option realms lacks one. Add a realm for each of ${javaInUse.map(quote).join(', ')} that takes a name and password, or set the option authenticationStrategy`,
      );
    }
    return kind;
  });
  return STRICTEST_FIRST.find((name) => kinds.includes(name));
}

export function warnOfSwitchedOffAccounts(realms: readonly AnyRealm[], logger: ShiroLogger): void {
  for (const { name, whySwitchedOff, doubt } of iniRealmsIn(realms)) {
    if (whySwitchedOff) logger.warn(`The [users] of ${name} cannot log in: ${whySwitchedOff}.`);
    if (doubt) logger.warn(`The [users] of ${name} can log in only because ${doubt}.`);
  }
}

/** A realm for other tokens is never asked about a password, so it cannot stand in for one that had to accept it. */
function takesPasswords(realm: AnyRealm): boolean {
  try {
    return realm.supports(new UsernamePasswordToken('user', 'password'));
  } catch {
    return false;
  }
}

function iniRealmsIn(realms: readonly AnyRealm[]): IniRealm[] {
  return realms.filter((realm) => realm instanceof IniRealm);
}
