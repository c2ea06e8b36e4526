import type { CredentialsMatcher } from '../../credentials/credentials.matcher';
import { HashedCredentialsMatcher } from '../../credentials/hashed-credentials.matcher';
import { decodeBase64, decodeHex } from '../../crypto/bytes';
import { DIGEST_BYTES, findAlgorithm, MAX_ITERATIONS } from '../../crypto/digest';
import { looksLikeHash } from '../../crypto/stored-hash';
import { quote } from '../../support/logger';
import type { IniUser } from './accounts';
import { type Bean, type Beans, isDefinition, linesBehind, type Property, shiroClassName } from './beans';
import { type IniEntry, IniLineError } from './parser';
import type { FileRealms } from './realms';

export interface IniMatcher {
  /** `undefined` where the realm's default does the job. */
  matcher?: CredentialsMatcher;
  /** The lines of [main] that it accounts for. */
  used: ReadonlySet<IniEntry>;
}

const HASHED_MATCHER = /^(Hashed|Md5|Sha1|Sha256|Sha384|Sha512)CredentialsMatcher$/;
/** What a PasswordMatcher may be built from. They shape new hashes only, since a stored one describes itself. */
const PASSWORD_PARTS = new Map([
  ['passwordService', /^DefaultPasswordService$/],
  ['hashService', /^DefaultHashService$/],
  ['hashFormat', /^Shiro[12]CryptFormat$/],
  ['hashFormatFactory', /^DefaultHashFormatFactory$/],
]);
const NEW_HASH_SETTINGS = ['hashAlgorithmName', 'defaultAlgorithmName', 'hashIterations', 'generatePublicSalt'];
const MATCHER_KEY = /credentialsMatcher|\.(hashAlgorithmName|hashIterations|storedCredentialsHexEncoded|hashSalted)$/i;
const MATCHER_CLASS = /(Credentials?|Password)Matcher$/;
/** Whatever `decodeHex` or `decodeBase64` may take for 16 bytes or more. */
const MAYBE_DIGEST = /^[\w+/=-]{22,}$/;

/**
 * A matcher that went unnoticed would let a stored digest pass as the password. So where there are accounts, every line
 * about a matcher must count, or clearly be another realm's.
 */
export function readMatcher(
  main: readonly IniEntry[],
  beans: Beans,
  realms: FileRealms,
  users: readonly IniUser[],
): IniMatcher {
  if (users.length === 0) return { used: new Set() };
  const readers = mayReadThisFile(beans, realms, users);
  const foreign = linesOfOtherRealms(beans, realms, readers);
  const doubtful = main.filter((entry) => !foreign.has(entry));
  const salt = doubtful.find(isPrivateSalt);
  if (salt) throw refuse(salt, 'sets a private salt, which needs a HashedCredentialsMatcher with the option input');

  const reader = new MatcherReader(users);
  const [property, second] = readers.flatMap((name) => matcherOf(name, beans) ?? []);
  if (second?.entry) throw refuse(second.entry, 'sets the matcher of a second INI realm');
  const matcher = property?.entry && reader.read(property.entry, property.bean);

  const stray = doubtful.find((entry) => !reader.used.has(entry) && isAboutMatcher(entry));
  if (stray) throw refuse(stray, 'is about a matcher, but iniRealm.credentialsMatcher does not use this line');
  return { matcher, used: reader.used };
}

export function isPrivateSalt({ key }: IniEntry): boolean {
  return /(private|secret)Salt$/i.test(key);
}

function matcherOf(realm: string, beans: Beans): Property | undefined {
  return beans.get(realm)?.properties.get('credentialsMatcher');
}

/** An IniRealm for a file of another name may be for this one, renamed. Its matcher counts if digests have no other. */
function mayReadThisFile(beans: Beans, { own }: FileRealms, users: readonly IniUser[]): readonly string[] {
  const mayBeHashed = ({ password }: IniUser): boolean => MAYBE_DIGEST.test(password) || looksLikeHash(password);
  if (own.some((name) => matcherOf(name, beans)) || !users.some(mayBeHashed)) return own;
  return [...beans].flatMap(([name, { definition }]) =>
    definition && shiroClassName(definition.value) === 'IniRealm' ? name : [],
  );
}

/** A realm that [main] does not define may be a misspelt `iniRealm`, and a subclass of IniRealm may read [users]. */
function linesOfOtherRealms(beans: Beans, realms: FileRealms, readers: readonly string[]): Set<IniEntry> {
  const isOther = (name: string): boolean => {
    const { definition, properties } = beans.get(name) ?? {};
    if (!definition) return false;
    const mayReadIni = definition.value.includes('IniRealm') || properties?.has('resourcePath');
    return shiroClassName(definition.value) !== undefined || !mayReadIni;
  };
  const seen = new Set(['securityManager']);
  linesBehind(readers, beans, seen);
  return new Set(linesBehind(realms.java.filter(isOther), beans, seen));
}

function isAboutMatcher(entry: IniEntry): boolean {
  if (MATCHER_KEY.test(entry.key)) return true;
  // Left unassigned, Shiro's PasswordMatcher hides nothing: its hashes are known by their look.
  return isDefinition(entry) && MATCHER_CLASS.test(entry.value) && shiroClassName(entry.value) !== 'PasswordMatcher';
}

class MatcherReader {
  readonly used = new Set<IniEntry>();

  constructor(private readonly users: readonly IniUser[]) {}

  read(assignment: IniEntry, bean: Bean): CredentialsMatcher | undefined {
    const { definition, className } = this.follow(assignment, bean);
    const prefix = HASHED_MATCHER.exec(className)?.[1];
    if (prefix) return this.readHashed(bean, definition, prefix);
    if (className === 'PasswordMatcher') {
      this.readPasswordParts(bean, definition);
      this.requirePasswords(looksLikeHash, `a hash, which the PasswordMatcher of line ${definition.line} needs`);
    } else if (className === 'SimpleCredentialsMatcher') {
      this.settingsOf(bean, definition, []);
    } else {
      throw refuse(definition, 'names a matcher class that is not supported');
    }
    return undefined;
  }

  private readHashed(bean: Bean, definition: IniEntry, classPrefix: string): CredentialsMatcher {
    const names = ['hashAlgorithmName', 'hashIterations', 'storedCredentialsHexEncoded', 'hashSalted'];
    const [name, rounds, hex, salted] = this.settingsOf(bean, definition, names);
    const algorithm = findAlgorithm(name?.value ?? classPrefix);
    if (!algorithm)
      throw refuse(name ?? definition, 'needs MD5, SHA-1, SHA-256, SHA-384 or SHA-512 as hashAlgorithmName');
    const iterations = Number(rounds?.value ?? 1);
    if (rounds && !(/^\d+$/.test(rounds.value) && iterations >= 1 && iterations <= MAX_ITERATIONS)) {
      throw refuse(rounds, `must be a whole number from 1 to ${MAX_ITERATIONS}`);
    }
    if (salted && readBoolean(salted)) throw refuse(salted, 'asks for salts, which [users] cannot hold');
    const encoding = !hex || readBoolean(hex) ? 'hex' : 'base64';
    const decode = encoding === 'hex' ? decodeHex : decodeBase64;
    this.requirePasswords(
      (password) => looksLikeHash(password) || decode(password)?.length === DIGEST_BYTES[algorithm],
      `a ${encoding} ${algorithm} digest, which the matcher of line ${definition.line} needs`,
    );
    return new HashedCredentialsMatcher({ algorithm, iterations, encoding });
  }

  private readPasswordParts(bean: Bean, via: IniEntry): void {
    for (const [name, property] of bean.properties) {
      const { entry } = property;
      const expected = PASSWORD_PARTS.get(name);
      if (expected) {
        if (entry && this.used.has(entry)) continue;
        const part = entry && this.follow(entry, property.bean);
        if (part && !expected.test(part.className))
          throw refuse(part.definition, 'names a class that is not supported');
        this.readPasswordParts(property.bean, entry ?? via);
      } else if (entry && NEW_HASH_SETTINGS.includes(name)) {
        this.used.add(entry);
      } else {
        throw unknownSetting(property, via);
      }
    }
  }

  private follow(assignment: IniEntry, { definition }: Bean): { definition: IniEntry; className: string } {
    if (!definition) throw refuse(assignment, 'must refer, as $name, to an object that [main] defines');
    this.used.add(assignment).add(definition);
    return { definition, className: shiroClassName(definition.value) ?? '' };
  }

  private settingsOf(bean: Bean, definition: IniEntry, names: readonly string[]): (IniEntry | undefined)[] {
    for (const [name, property] of bean.properties) {
      if (!property.entry || !names.includes(name)) throw unknownSetting(property, definition);
      this.used.add(property.entry);
    }
    return names.map((name) => bean.properties.get(name)?.entry);
  }

  private requirePasswords(fits: (password: string) => boolean, expected: string): void {
    const user = this.users.find(({ password }) => !fits(password));
    if (user) throw new IniLineError(user.line, `The password is not ${expected}.`);
  }
}

function readBoolean(entry: IniEntry): boolean {
  if (!/^(true|false)$/i.test(entry.value)) throw refuse(entry, 'must be true or false');
  return entry.value.toLowerCase() === 'true';
}

function unknownSetting({ entry }: Property, owner: IniEntry): IniLineError {
  return entry
    ? refuse(entry, 'is a matcher setting that is not supported')
    : refuse(owner, 'has an unsupported setting');
}

function refuse({ key, line }: IniEntry, problem: string): IniLineError {
  return new IniLineError(line, `${quote(key)} ${problem}. Change the line, or pass the option credentialsMatcher.`);
}
