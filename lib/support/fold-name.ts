/**
 * One form for the spellings of a login name, since databases find `admin` under `Admin`, `ádmin` and `admin `.
 * Names that fold alike may still be different accounts. The throttle's stored keys depend on it.
 */
export function foldName(username: string): string {
  return username
    .normalize('NFKD')
    .replace(/[\p{M}\p{C}\s]/gu, '')
    .toUpperCase()
    .toLowerCase();
}
