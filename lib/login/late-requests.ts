import { keysOfSecrets } from '../session/secret';
import { contentOf, noteRecord } from '../store/note-record';
import type { SessionLimit } from '../store/security.store';
import { storageKey } from '../support/storage-key';
import type { Caller } from './caller';

// A request that left the browser before a login's answer arrived carries the secrets that the login ended. Its own
// answer must leave the new cookies alone. The store has no tombstone for this, so a login leaves notes, which say
// only whether to send a cookie and never who is calling.

const NOTE_LIFE = 60_000;
const NOTE_LIMIT: SessionLimit = { max: 2, onLimit: 'evictOldest' };
const MAX_LOGINS_FOLLOWED = 3;

/** Call it before the presented secrets end. A failure is logged, and does not fail the login. */
export async function noteSuccessor(caller: Caller, successor: string): Promise<void> {
  const deadline = Date.now() + NOTE_LIFE;
  const notes = presentedKeys(caller).map((key) => noteRecord(notesOf(key), successor, { successor }, deadline));
  await Promise.allSettled(notes.map((note) => caller.core.store.createSession(note, NOTE_LIMIT)));
}

/** Has a login just replaced what this client presented, with a session that is still alive? */
export async function isOvertakenByLogin(caller: Caller): Promise<boolean> {
  const { store, sessions } = caller.core;
  let keys = presentedKeys(caller);
  for (let logins = 0; logins < MAX_LOGINS_FOLLOWED && keys.length > 0; logins++) {
    const notes = (await Promise.all(keys.map((key) => store.listSessions(notesOf(key))))).flat();
    const successors = notes.map((note) => contentOf(note).successor).filter((key) => typeof key === 'string');
    keys = [...new Set(successors)].slice(-NOTE_LIMIT.max);
    if ((await Promise.all(keys.map((key) => sessions.find(key)))).some(Boolean)) return true;
  }
  return false;
}

function presentedKeys({ client, place }: Caller): string[] {
  return [
    ...keysOfSecrets('session', client.sessionIds, place),
    ...keysOfSecrets('remember', client.rememberTokens, place),
  ];
}

function notesOf(key: string): string {
  return storageKey(`notes:successors:${key}`);
}
