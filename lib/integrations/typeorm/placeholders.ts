const QUOTES_AND_COMMENTS = /'[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[^]*?\*\//g;
const ID = /(?<![:\w]):id(?![\w.])/;
const TENANT = /(?<![:\w]):tenant(?![\w.])/;
const QUOTED_OR_PLACEHOLDER = new RegExp(`${QUOTES_AND_COMMENTS.source}|${ID.source}|${TENANT.source}`, 'g');

export function outsideQuotes(sql: string): string {
  return sql.replace(QUOTES_AND_COMMENTS, ' ');
}

/** Between quotes, as in `'order:id'`, it is only text. */
export function usesId(sql: string | undefined): boolean {
  return sql !== undefined && ID.test(outsideQuotes(sql));
}

export function usesTenant(sql: string | undefined): boolean {
  return sql !== undefined && TENANT.test(outsideQuotes(sql));
}

/** Does it give the name that it was asked about as its rows' `tenant`? */
export function echoesTenant(sql: string): boolean {
  return /(?<![:\w]):tenant(?:::\w+|\s+AS\s+\w+\s*\))?\s+(?:AS\s+)?["`]?tenant\b/i.test(sql);
}

/** Drivers fill in a parameter even there. */
export function quotesTenant(sql: string): boolean {
  return sql.match(QUOTES_AND_COMMENTS)?.some((quoted) => /:tenant(?![\w.])/.test(quoted)) ?? false;
}

export function replacePlaceholder(sql: string, placeholder: ':id' | ':tenant', expression: string): string {
  return sql.replace(QUOTED_OR_PLACEHOLDER, (it) => (it === placeholder ? expression : it));
}
