const PAGE_SIZE = 50;

export interface Page<T> {
  rows: T[];
  previous?: number;
  next?: number;
}

/** `asked` is the query's `page`, counted from 1. */
export async function paged<T>(
  asked: unknown,
  find: (range: { skip: number; take: number }) => Promise<T[]>,
): Promise<Page<T>> {
  const page = typeof asked === 'string' && /^[1-9]\d{0,5}$/.test(asked) ? Number(asked) : 1;
  const rows = await find({ skip: (page - 1) * PAGE_SIZE, take: PAGE_SIZE + 1 });
  return {
    rows: rows.slice(0, PAGE_SIZE),
    previous: page > 1 ? page - 1 : undefined,
    next: rows.length > PAGE_SIZE ? page + 1 : undefined,
  };
}
