/** A slice keeps the whole of its source alive, a request body perhaps. A property name is a string of its own. */
export function detach(text: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[text] = true;
  return Object.keys(holder)[0]!;
}
