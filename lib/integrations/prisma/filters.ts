import type { Order } from '../../permission/rules/condition';

export type Filter = Readonly<Record<string, unknown>>;

/** Prisma drops an empty OR that is not at the top, and so selects every row. It keeps an empty list. */
export function noRow(field: string): Filter {
  return { [field]: { in: [] } };
}

export function all(filters: readonly Filter[]): Filter {
  return filters.length === 1 ? filters[0]! : { AND: filters };
}

/** `filters` is never empty. */
export function any(filters: readonly Filter[]): Filter {
  return filters.length === 1 ? filters[0]! : { OR: filters };
}

/** As in SQL, it drops the rows with a NULL. */
export function not(filter: Filter): Filter {
  return { NOT: filter };
}

export function is(field: string, operator: Order | 'equals' | 'in' | 'not' | 'contains', value: unknown): Filter {
  return { [field]: { [operator]: value } };
}

/** How many parameters it takes, at most. */
export function sizeOf(filter: unknown): number {
  if (typeof filter !== 'object' || filter === null || filter instanceof Date) return 1;
  let size = 0;
  for (const [key, part] of Object.entries(filter)) if (key !== 'mode') size += sizeOf(part);
  return size;
}
