import { randomBytes } from 'node:crypto';
import type { Session } from '../../index';
import { storageKey } from '../../support/storage-key';
import { PassportRequest } from './passport-request';

const MAX_AGE = 15 * 60_000;

interface Provider {
  authorizationURL?: string;
  clientID?: string;
}

interface Pending {
  /** Of the `state` parameter. */
  digest: string;
  expiresAt: number;
  verifier?: string;
  state?: unknown;
}

type Callback = (error: unknown, result?: unknown, state?: unknown) => void;

/**
 * Keeps OAuth 2's `state` and PKCE verifier in the Shiro session: the `store` option of passport-oauth2. A state works
 * once, for 15 minutes, and a browser has one for each provider.
 */
export class SessionStateStore {
  // passport-oauth2 chooses the arguments by their number, and its typings know only the shorter lists.

  store(request: unknown, ...rest: unknown[]): void;
  store(request: unknown, verifier: string | undefined, state: unknown, provider: Provider, done: Callback): void {
    const handle = randomBytes(32).toString('base64url');
    const pending: Pending = { digest: storageKey(handle), expiresAt: Date.now() + MAX_AGE, verifier, state };
    sessionOf(request)
      .setAttribute(attributeFor(provider), pending)
      .then(() => done(null, handle))
      .catch(done);
  }

  verify(request: unknown, ...rest: unknown[]): void;
  verify(request: unknown, handle: unknown, provider: Provider, done: Callback): void {
    take(sessionOf(request), attributeFor(provider), handle)
      .then((pending) => {
        if (pending) done(null, pending.verifier ?? true, pending.state);
        else done(null, false, { message: 'The state of the authorization request is not valid.' });
      })
      .catch(done);
  }
}

function sessionOf(request: unknown): Session {
  return PassportRequest.of(request, 'SessionStateStore').subject.getSession();
}

function attributeFor({ authorizationURL, clientID }: Provider): string {
  return `shiro.oauth2.${storageKey(`${authorizationURL} ${clientID}`)}`;
}

/** A wrong state leaves the right one, so that a stray link cannot spoil a login that is under way. */
async function take(session: Session, name: string, handle: unknown): Promise<Pending | undefined> {
  const isValid = (pending: Pending | undefined): boolean =>
    typeof handle === 'string' && pending?.digest === storageKey(handle) && pending.expiresAt > Date.now();
  if (!isValid(session.getAttribute(name))) return undefined;
  const pending = await session.removeAttribute<Pending>(name);
  return isValid(pending) ? pending : undefined;
}
