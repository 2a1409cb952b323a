// Two copies of a store, such as a backup and its original, give the same numbers to different events. So each start
// that writes begins a life with a random name, and an event is known by its life and its number. A copy has the lives
// that it was copied with, as far as they had come, and no others.
import { randomBytes } from 'node:crypto';
import { isOwnRecord } from '../../event/aether/own-records.js';
import type { EventRecord } from '../../event/record.js';
import { NS_PER_MS } from '../../event/time.js';
import { OWN_KINDS, ownRecord, ownRecordsOf } from '../own-records.js';
import { queryPages, type Store } from '../store.js';

/** It has the numbers above `after`, up to where the next begins. The first has the store's own id. */
export type Life = readonly [name: string, after: number];

/** The named state that lists the lives of a store with one writer. */
export const LIVES_KEY = 'cursor.lives';
const NAME_BYTES = 4;
const MARKS_PER_PAGE = 1000;

/** In a shared store a life begins with a record, so that every node hears of it before the events that follow. */
export function isLifeMark(event: EventRecord): boolean {
  return event.kind === OWN_KINDS.life && isOwnRecord(event);
}

export function lifeOf(mark: EventRecord): Life {
  return [mark.id.slice(0, 2 * NAME_BYTES), mark.seq - 1];
}

export function parseLives(state: string | undefined): Life[] {
  return JSON.parse(state ?? '[]');
}

/** The last number of each life, by its name. */
export function endsOf(lives: readonly Life[], head: number): [name: string, end: number][] {
  return lives.map(([name], i) => [name, Math.min(head, lives[i + 1]?.[1] ?? head)]);
}

/** All but the first, in order. */
export async function readLives(store: Store): Promise<Life[]> {
  if (!store.shared) return parseLives(await store.readState(LIVES_KEY));
  const [filter, upTo] = [ownRecordsOf(OWN_KINDS.life), store.head];
  const lives: Life[] = [];
  for await (const marks of queryPages(store, { filter, limit: MARKS_PER_PAGE, upTo, now: 0 }))
    lives.push(...marks.filter(({ seq }) => seq <= upTo).map(lifeOf));
  return store.head === upTo ? lives.sort(([, a], [, b]) => a - b) : readLives(store);
}

/** Must be durable before the store gives out another number. */
export async function beginLife(store: Store): Promise<Life> {
  const name = randomBytes(NAME_BYTES).toString('hex');
  if (store.shared) {
    const mark = ownRecord(OWN_KINDS.life, name, BigInt(Date.now()) * NS_PER_MS, '');
    const [seq] = await store.append([mark]);
    return typeof seq === 'number' ? lifeOf(Object.assign(mark, { seq })) : beginLife(store);
  }
  const life: Life = [name, store.head];
  // One that wrote nothing has no cursors.
  const earlier = (await readLives(store)).filter(([, after]) => after < life[1]);
  await store.writeState(LIVES_KEY, JSON.stringify([...earlier, life]));
  return life;
}
