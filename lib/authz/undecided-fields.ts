import type { OnUndecided } from '../permission/rules/rule-set';
import { quote, type ShiroLogger } from '../support/logger';

const LOG_INTERVAL = 60_000;
const MAX_LOGGED = 100;

/** Logs each field and permission once a minute at most, since a list meets the same fault in every row. */
export function reportUndecided(logger: ShiroLogger): OnUndecided {
  const logged = new Set<string>();
  let since = 0;
  return (field, permission) => {
    if (Date.now() - since >= LOG_INTERVAL) {
      logged.clear();
      since = Date.now();
    }
    const what = `${quote(permission)} needs the field ${field}`;
    if (logged.has(what) || logged.size >= MAX_LOGGED) return;
    logged.add(what);
    logger.warn(`${what}, which a record lacks or has another kind of value in. That counts against the caller.`);
  };
}
