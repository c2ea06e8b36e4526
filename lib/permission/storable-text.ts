/** Drivers refuse, cut or alter a NUL and half a surrogate pair, so no stored text is taken to equal one. */
export function isStorableText(text: string): boolean {
  return !/[\0\p{Surrogate}]/u.test(text);
}
