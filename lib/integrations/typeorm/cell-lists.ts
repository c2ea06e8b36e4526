/** Logs what follows "Realm X", once for each `topic`. */
export type Warn = (message: string, topic?: string) => void;

/** Menu tables often hold rows with no permission string. */
export function namesIn(cells: string[], separator: string | undefined): string[] {
  const names = separator ? cells.flatMap((cell) => cell.split(separator).map((name) => name.trim())) : cells;
  return distinct(names).filter((name) => name.trim() !== '');
}

export function distinct(names: string[]): string[] {
  return [...new Set(names)];
}

/** The parts of each item, if the text can be read as a list of permissions. */
export function itemsIn(permission: string): string[][] {
  if (!/[,;\n]/.test(permission)) return [];
  const pieces = permission.split(/[,;\n]/).filter((piece) => piece.trim() !== '');
  const items = pieces.map((piece) => piece.trim().split(':'));
  return items.length > 1 && items.every((parts) => parts.length > 1) ? items : [];
}

/** `user:list,user:add` does, and `order:read,update:7` does not: in a list, each item is a permission like the others. */
export function looksLikeList(permission: string): boolean {
  const items = itemsIn(permission);
  const [first, second] = items;
  if (!first || !second) return false;
  if (items.length > 2 || /[;\n]|,\s/.test(permission)) return true;
  return first[0] === second[0] || first.at(-1) === second.at(-1) || (first.length > 2 && second.length > 2);
}
