// Distinguished names, as RFC 4514 writes them.

interface Assertion {
  type: string;
  value: string;
}

/** The parts of a DN, the entry's own first. Each is one assertion, or several that `+` joins. */
export type Dn = readonly (readonly Assertion[])[];

const OTHER_TYPE_NAMES = {
  cn: ['commonname', '2.5.4.3'],
  c: ['countryname', '2.5.4.6'],
  l: ['localityname', '2.5.4.7'],
  st: ['stateorprovincename', '2.5.4.8'],
  o: ['organizationname', '2.5.4.10'],
  ou: ['organizationalunitname', '2.5.4.11'],
  uid: ['userid', '0.9.2342.19200300.100.1.1'],
  dc: ['domaincomponent', '0.9.2342.19200300.100.1.25'],
};
const SHORT_TYPES = new Map(
  Object.entries(OTHER_TYPE_NAMES).flatMap(([short, others]) => others.map((other) => [other, short] as const)),
);

const ASSERTION = / *([a-z][a-z\d-]*|\d+(?:\.\d+)+) *=((?:[^\\,+]|\\[\da-f]{2}|\\[ "#+,;<=>\\])*)([,+]|$)/giy;
const ESCAPE_OR_PADDING = /((?:\\[\da-f]{2})+)|\\(.)|^ +| +$/gi;

/** `undefined` for text that is no DN. */
export function parseDn(text: string): Dn | undefined {
  const dn: Assertion[][] = [[]];
  for (const [, type = '', value = '', separator] of text.matchAll(ASSERTION)) {
    const name = type.toLowerCase();
    dn.at(-1)?.push({ type: SHORT_TYPES.get(name) ?? name, value: unescapeValue(value) });
    if (separator === '') return dn;
    if (separator === ',') dn.push([]);
  }
  return undefined;
}

function unescapeValue(value: string): string {
  return value.replace(ESCAPE_OR_PADDING, (_, bytes?: string, character?: string) =>
    bytes ? Buffer.from(bytes.replaceAll('\\', ''), 'hex').toString() : (character ?? ''),
  );
}

/** Text as one value in a DN. */
export function escapeDnValue(text: string): string {
  return text.replace(/[\0"#+,;<=>\\]|^\s|\s$/g, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '\\$&'),
  );
}

/** The same for two spellings of a DN. Text that is no DN equals only itself. */
export function dnKey(text: string): string {
  const dn = parseDn(text);
  return JSON.stringify(dn ? dn.map(partKey) : text);
}

/** Whether `text` names `base` or an entry below it. */
export function isWithin(text: string, base: string): boolean {
  const [inner, outer] = [parseDn(text), parseDn(base)];
  return !!inner && !!outer && outer.every((part, index) => partKey(inner.at(index - outer.length)) === partKey(part));
}

/** The labels of the `dc` parts that end a DN: `corp` and `example` for `ou=staff,dc=corp,dc=example`. */
export function domainLabels(text: string): string[] {
  const firsts = (parseDn(text) ?? []).flatMap((part) => part.slice(0, 1));
  return firsts.slice(firsts.findLastIndex(({ type }) => type !== 'dc') + 1).map(({ value }) => value);
}

function partKey(part: readonly Assertion[] = []): string {
  return JSON.stringify(part.map(({ type, value }) => `${type}=${withoutCase(value)}`).sort());
}

/** Only true pairs of letters: the Kelvin sign lowers to `k`, but a directory may hold it as another group's name. */
function withoutCase(value: string): string {
  return value.replace(/\p{Lu}/gu, (upper) =>
    upper.toLowerCase().toUpperCase() === upper ? upper.toLowerCase() : upper,
  );
}
