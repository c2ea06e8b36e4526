import { isRecord } from '../errors/option-checks';
import { expiryOf, type SessionRecord, type SessionTombstone } from './security.store';
import type { ShiroLogger } from '../support/logger';

// The JSON that Redis and SQL hold. Version 1 stays readable in every later release.
export const FORMAT_VERSION = 1;

const LOG_INTERVAL = 1000;

export function encodeRecord(record: SessionRecord): string {
  const { key, owner, group, remember, createdAt, lastAccessAt, timeout, deadline, data, attributes } = record;
  const times = { createdAt, lastAccessAt, timeout, deadline };
  return JSON.stringify({ v: FORMAT_VERSION, key, owner, group, remember, ...times, data, attributes });
}

export function encodeTombstone(ended: SessionTombstone, until: number): string {
  return JSON.stringify({ v: FORMAT_VERSION, ended, until });
}

/** Reads stored texts. What it cannot read is absent, and is logged once a second at most. */
export class RecordReader {
  logger?: ShiroLogger;
  private lastLogged = -Infinity;

  /** A live record or tombstone. */
  current(key: string, text: string | null | undefined): SessionRecord | SessionTombstone | null {
    const found = this.parse(key, text);
    if (!found) return null;
    if ('ended' in found) return found.until > Date.now() ? found.ended : null;
    return expiryOf(found) > Date.now() ? found : null;
  }

  live(key: string, text: string | null | undefined): SessionRecord | null {
    const found = this.current(key, text);
    return typeof found === 'object' ? found : null;
  }

  /** A record, alive or not. */
  record(key: string, text: string | null | undefined): SessionRecord | null {
    const found = this.parse(key, text);
    return found && !('ended' in found) ? found : null;
  }

  private parse(key: string, text: string | null | undefined): SessionRecord | Tombstone | null {
    if (text == null) return null;
    const stored = parseObject(text);
    if (stored?.v === FORMAT_VERSION) {
      const found = toRecord(key, stored) ?? toTombstone(stored);
      if (found) return found;
    }
    if (performance.now() - this.lastLogged >= LOG_INTERVAL) {
      this.lastLogged = performance.now();
      const fault = typeof stored?.v === 'number' && stored.v > FORMAT_VERSION ? 'from a later release' : 'corrupt';
      this.logger?.warn(`A stored session is ${fault}. It is treated as absent.`);
    }
    return null;
  }
}

interface Tombstone {
  ended: SessionTombstone;
  until: number;
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function toRecord(key: string, stored: Record<string, unknown>): SessionRecord | undefined {
  const { owner, group, remember, createdAt, lastAccessAt, timeout, deadline, data, attributes } = stored;
  const isWhole =
    stored.key === key &&
    (owner === null || isText(owner)) &&
    (remember === null || isText(remember)) &&
    isText(group) &&
    isText(data) &&
    [createdAt, lastAccessAt, timeout, deadline].every(Number.isFinite) &&
    isRecord(attributes) &&
    Object.values(attributes).every(isText);
  if (!isWhole) return undefined;
  return { key, owner, group, remember, createdAt, lastAccessAt, timeout, deadline, data, attributes } as SessionRecord;
}

function toTombstone({ ended, until }: Record<string, unknown>): Tombstone | undefined {
  return (ended === 'revoked' || ended === 'replaced') && typeof until === 'number' ? { ended, until } : undefined;
}

function isText(value: unknown): value is string {
  return typeof value === 'string';
}
