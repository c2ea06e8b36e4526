/** An error's `name` is its class's, which a minifier changes. The keys of `classes` stay as they were written. */
export function keepNames(classes: Record<string, object>): void {
  for (const [name, type] of Object.entries(classes)) Object.defineProperty(type, 'name', { value: name });
}
