import { closeSync, openSync, readSync } from 'node:fs';
import { ConfigurationError } from '../../errors/system.errors';
import { quote } from '../../support/logger';

export const MAX_INI_BYTES = 4 * 1024 * 1024;

/** Bytes that fit no character become U+FFFD, which the parser refuses with its line. */
export function readIniFile(path: string | URL, encoding = 'utf-8'): string {
  const bytes = readAtMost(path, MAX_INI_BYTES + 1);
  if (bytes.length > MAX_INI_BYTES) throw new ConfigurationError(`The INI file ${quote(path)} is larger than 4 MiB.`);
  const start = bytes.toString('hex', 0, 4);
  if (start === 'fffe0000' || start === '0000feff') {
    throw new ConfigurationError(`The INI file ${quote(path)} is UTF-32. Save it as UTF-8.`);
  }
  const decoder = new TextDecoder(markedEncoding(start) ?? encoding);
  // Unless it streams, Node 20 reads windows-1252 as ISO 8859-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function isEncoding(label: unknown): boolean {
  try {
    return typeof label === 'string' && Boolean(new TextDecoder(label));
  } catch {
    return false;
  }
}

/** A file starts with an ASCII character, so UTF-16 shows by its zero byte even with no byte-order mark. */
function markedEncoding(startInHex: string): string | undefined {
  if (startInHex.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe|..00)/.test(startInHex)) return 'utf-16le';
  return /^(feff|00)/.test(startInHex) ? 'utf-16be' : undefined;
}

/** A pipe or device has no size to ask for. */
function readAtMost(path: string | URL, limit: number): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const buffer = Buffer.alloc(limit);
    let length = 0;
    let count: number;
    do length += count = readSync(descriptor, buffer, length, limit - length, null);
    while (count > 0 && length < limit);
    return buffer.subarray(0, length);
  } catch (error) {
    const { code = 'unknown error' } = error as NodeJS.ErrnoException;
    throw new ConfigurationError(`The INI file ${quote(path)} cannot be read (${code}).`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
