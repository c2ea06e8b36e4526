/** What a shiro.ini says beyond users and roles. Each value keeps its line, for messages. */
export interface IniSettings {
  loginUrl?: IniValue<string>;
  successUrl?: IniValue<string>;
  unauthorizedUrl?: IniValue<string>;
  /** Where the `logout` filter sends a browser. */
  logoutUrl?: IniValue<string>;
  /** Milliseconds. */
  sessionTimeout?: IniValue<number>;
  formAndCookies?: IniOption[];
  strategy?: IniStrategy;
  /** The [urls] section, in order. */
  urls: { pattern: string; chain: string; line: number }[];
  /** Lines that are not applied, with what takes their place if anything does. */
  ignored: (IniLine & { advice?: string })[];
}

/** Only the key is kept, since a value may be a secret. */
export interface IniLine {
  key: string;
  line: number;
}

export interface IniOption extends IniValue<unknown> {
  /** The option's path, such as `session.cookie.name`. */
  option: string;
}

export interface IniStrategy extends IniLine {
  /** One of ours, or which part of the choice is a class that we do not know. */
  kind: 'atLeastOneSuccessful' | 'firstSuccessful' | 'allSuccessful' | 'ownStrategy' | 'ownAuthenticator';
  /** The realms that Shiro would ask besides the file's own. */
  javaInUse: readonly string[];
}

export interface IniValue<T> {
  value: T;
  line: number;
}
