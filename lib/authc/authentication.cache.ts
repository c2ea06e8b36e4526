import { isRecord } from '../errors/option-checks';
import type { OutageReporter } from '../errors/outage-reporter';
import type { AuthenticationInfo } from '../realm/realm';
import type { GuardedStore } from '../store/guarded.store';
import { type CacheCodec, type CacheEntry, type CacheSettings, StampedCache } from '../store/stamped-cache';
import { Topic } from '../store/topics';
import { isPrincipal } from './identity';
import { cachedAccountKey, ownerKey, placeTopics, stampIn } from './keys';
import { homeOf, type Place } from './tenancy';

type Secret = AuthenticationInfo['credentials'];

const encodeSecret = (secret: Secret): unknown =>
  secret instanceof Uint8Array ? { base64: Buffer.from(secret).toString('base64') } : secret;
const decodeSecret = (data: unknown): Secret =>
  isRecord(data) ? Buffer.from(String(data.base64), 'base64') : (data as Secret);

/** Of `cache.maxBytes`. */
const ACCOUNTS_SHARE = 1 / 12;

function encode(info: AuthenticationInfo): object {
  const { principal, username, credentials, salt, locked, disabled, credentialsExpired } = info;
  return {
    principal,
    username,
    credentials: encodeSecret(credentials),
    salt: encodeSecret(salt),
    locked,
    disabled,
    credentialsExpired,
  };
}

const codec: CacheCodec<AuthenticationInfo, AuthenticationInfo> = {
  decode(data) {
    if (!isRecord(data) || !isPrincipal(data.principal)) throw new Error('An entry holds no account.');
    return {
      ...data,
      principal: data.principal,
      credentials: decodeSecret(data.credentials),
      salt: decodeSecret(data.salt),
    };
  },
  weigh: ({ principal, username, credentials, salt }) =>
    300 +
    8 * JSON.stringify(principal).length +
    2 * ((username?.length ?? 0) + (credentials?.length ?? 0) + (salt?.length ?? 0)),
};

export interface AccountLookup {
  info: AuthenticationInfo | null;
  /** `false`: the realm's answer may depend on the password, so it holds for this login only. */
  isReusable: boolean;
}

/** Accounts by realm, login name and tenant. The password is still checked at every login. */
export class AuthenticationCache {
  private readonly cache: StampedCache<AuthenticationInfo>;

  constructor(
    settings: CacheSettings,
    private readonly store: GuardedStore,
    outages: OutageReporter,
  ) {
    this.cache = new StampedCache('authc', settings, ACCOUNTS_SHARE, codec, outages);
  }

  async getOrLoad(
    realm: string,
    username: string,
    place: Place,
    load: () => Promise<AccountLookup>,
  ): Promise<AuthenticationInfo | null> {
    const key = cachedAccountKey(realm, username, place);
    const stampOf = async (topic: string): Promise<string> =>
      stampIn(place, (await this.store.read(null, [...placeTopics(place), topic])).stamps.join());
    const isCurrent = async ({ stamp, value }: CacheEntry<AuthenticationInfo>): Promise<boolean> =>
      stamp === (await stampOf(ownerKey(value.principal, homeOf(place))));
    const local = this.cache.getLocal(key);
    if (local && (await isCurrent(local))) return local.value;
    const shared = await this.cache.getShared(key);
    if (shared && (await isCurrent(shared))) {
      this.cache.setLocal(key, shared.stamp, shared.value, shared.expiresAt);
      return shared.value;
    }

    // Whose stamp applies is known only after the load, so the result is kept only if nobody was cleared meanwhile.
    const before = await stampOf(Topic.anyone);
    const { info, isReusable } = await load();
    if (!info || !isReusable) return info;
    const stamp = await stampOf(ownerKey(info.principal, homeOf(place)));
    if (before !== (await stampOf(Topic.anyone))) return info;
    this.cache.setLocal(key, stamp, info);
    await this.cache.setShared(key, stamp, () => encode(info));
    return info;
  }

  sweep(): void {
    this.cache.sweep();
  }
}
