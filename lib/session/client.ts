/** The other end of a caller: where it is, which secrets it sent, and how it is given new ones. */
export interface Client {
  readonly address?: string;
  readonly userAgent?: string;
  readonly sessionId?: string;
  readonly rememberToken?: string;
  /** A token that came along but says nothing of who this is, since a header did. It still ends with the login. */
  readonly unusedRememberToken?: string;
  /** `false`: a login holds for this call only. */
  readonly keepsSessions: boolean;
  /** Throws when this client must not log in. */
  checkLogin?(): void;
  /** Throws when it is too late to send a secret. */
  checkCanSend?(): void;
  /** `null` takes the secret back. */
  sendSessionId?(id: string | null): void;
  sendRememberToken?(token: string | null): void;
  /** Told after a login that started a session. */
  loggedIn?(): void;
}
