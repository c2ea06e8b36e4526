/** What a shiro.ini says beyond users and roles. Each value keeps its line, for messages. */
export interface IniSettings {
  loginUrl?: IniValue<string>;
  successUrl?: IniValue<string>;
  unauthorizedUrl?: IniValue<string>;
  /** Where the `logout` filter sends a browser. */
  logoutUrl?: IniValue<string>;
  /** Milliseconds. */
  sessionTimeout?: IniValue<number>;
  /** The [urls] section, in order. */
  urls: { pattern: string; chain: string; line: number }[];
  /** Lines with no meaning here. Only the key is kept, since a value may be a secret. */
  ignored: { key: string; line: number }[];
}

export interface IniValue<T> {
  value: T;
  line: number;
}
