import type { EventRecord } from '../src/event/record.js';

/** One connection of the load generator. It reads of an answer only what the checks need. */
export interface Door {
  /** Rejects unless the event was accepted as new. */
  publish(event: EventRecord): Promise<unknown>;
  /** The ids of the author's latest stored notes up to a time, in nanoseconds. */
  latest(author: string, limit: number, until?: bigint): Promise<string[]>;
  /** Resolves once subscribed. `arrived` gets a test of whether the new event is a given one. */
  follow(topics: readonly string[], arrived: (is: (event: EventRecord) => boolean) => void): Promise<void>;
  close(): void;
}

export type Writer = Pick<Door, 'publish' | 'close'>;
export type Dial<Opened = Door> = () => Promise<Opened>;

/** At most this many handshakes are under way at once. */
const DIALS_AT_ONCE = 25;

export async function withDoors<Opened extends Writer, Result>(
  dial: Dial<Opened>,
  count: number,
  work: (doors: [Opened, ...Opened[]]) => Promise<Result>,
): Promise<Result> {
  const doors: Opened[] = [];
  try {
    while (doors.length < count) {
      doors.push(...(await Promise.all(Array.from({ length: Math.min(count - doors.length, DIALS_AT_ONCE) }, dial))));
    }
    return await work(doors as [Opened, ...Opened[]]);
  } finally {
    for (const door of doors) door.close();
  }
}
