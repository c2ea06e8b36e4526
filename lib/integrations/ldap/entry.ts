import type { Entry as FoundEntry } from 'ldapts';

export const BINARY_ATTRIBUTES = ['objectGUID', 'objectSid'];
/** The name that asks a server for no attributes. */
export const NO_ATTRIBUTES = ['1.1'];

/** An entry of the directory. Its attributes are always lists, under names whose case does not count. */
export class Entry {
  readonly dn: string;
  private readonly values = new Map<string, (string | Buffer)[]>();

  constructor({ dn, ...attributes }: FoundEntry) {
    this.dn = dn;
    for (const [name, value] of Object.entries(attributes)) {
      // Active Directory sends a long list in ranges, as `memberOf;range=0-1499`, and the plain name with no values.
      const key = name.toLowerCase().replace(/;range=.*/, '');
      this.values.set(key, [...(this.values.get(key) ?? []), ...[value].flat()]);
    }
  }

  texts(attribute: string): string[] {
    return (this.values.get(attribute.toLowerCase()) ?? []).filter((value) => typeof value === 'string');
  }

  text(attribute: string): string | undefined {
    return this.texts(attribute)[0];
  }

  bytes(attribute: string): Buffer | undefined {
    return this.values.get(attribute.toLowerCase())?.find((value) => typeof value !== 'string');
  }
}
