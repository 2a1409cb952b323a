// How far a view has read the log.
import type { EventRecord } from '../event/record.js';
import { backstageOf } from '../relay/backstage.js';
import type { Relay } from '../relay/relay.js';

export interface Place {
  readonly cursor: string;
  /** How many notes of removals it has taken in. */
  readonly removals: number;
  /** The last event that it took in, by which a log that was restored and has grown again is told from the old one. */
  readonly last?: Pick<EventRecord, 'seq' | 'id'> | undefined;
}

export const ALL_OF_ANP2 = { protocols: ['anp2'], limit: 0 } as const;

/** The number in the log that the place stands for. Undefined if it is a place in another log. */
export async function positionOf(relay: Relay, { cursor, removals: count, last }: Place): Promise<number | undefined> {
  const { store, removals } = backstageOf(relay);
  let position: number;
  try {
    position = relay.cursors.parse(cursor, relay.head);
  } catch {
    return undefined;
  }
  if (position > relay.head || count > removals.count) return undefined;
  if (!last) return position;
  const { events } = await store.log({ filters: [ALL_OF_ANP2], after: last.seq - 1, upTo: last.seq, now: 0 });
  // If it was removed, a note says so. One that is missing without a note was lost.
  return events[0]?.id === last.id || (events.length === 0 && removals.count > 0) ? position : undefined;
}

/** The index tells at once, which spares a relay without ANP2 traffic a read of its whole log. */
export async function hasAnp2Events(relay: Relay): Promise<boolean> {
  const request = { filter: ALL_OF_ANP2, limit: 1, upTo: relay.head, now: 0 };
  const { events, next } = await backstageOf(relay).store.query(request);
  return events.length > 0 || next !== undefined;
}
