import { type Filter, matches } from '../../src/event/filter.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Peer } from '../../src/relay/peer.js';
import { comesAfter, type Position } from '../../src/relay/store.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { jsonList } from '../common/respond.js';

// A page token holds a part for each filter: where its last page ended, or that it has no more.
const FINISHED = '-';
const PLACE = /^(\d{1,20})\.([0-9a-f]{64})$/;

function readToken(token: unknown, filterCount: number): (Position | typeof FINISHED)[] {
  if (token === undefined || token === null) return [];
  const parts = typeof token === 'string' ? token.split('_') : [];
  if (parts.length !== filterCount || parts.some((part) => part !== FINISHED && !PLACE.test(part))) {
    throw invalidMessage('page must be the "next" of an earlier answer to the same filters');
  }
  return parts.map((part) => {
    const [, time, id] = PLACE.exec(part) ?? [];
    return time && id ? { createdAt: BigInt(time), id } : FINISHED;
  });
}

/** The answer to a query: its events, and `next` if a filter reached its limit. */
export function queryAnswer(peer: Peer, asked: readonly Filter[], token: unknown): AsyncGenerator<Uint8Array> {
  const places = readToken(token, asked.length);
  const filters = asked.map((filter, i) => (places[i] === FINISHED ? { ...filter, limit: 0 } : filter));
  const after = places.map((place) => (place === FINISHED ? undefined : place));
  const progress = filters.map((filter, i) => ({ filter, from: after[i], left: filter.limit, part: FINISHED }));
  let finished = false;

  async function* pages(): AsyncGenerator<EventRecord[]> {
    const onEnd = (completeness: string): void => {
      finished = completeness === 'finish';
    };
    for await (const page of peer.query(filters, { after, onEnd })) {
      for (const event of page) {
        for (const one of progress) {
          const counts = (!one.from || comesAfter(event, one.from)) && matches(one.filter, event);
          if (counts && --one.left === 0) one.part = `${event.createdAt}.${event.id}`;
        }
      }
      yield page;
    }
  }

  return jsonList(pages(), '{"events":[', () => {
    const parts = progress.map(({ part }) => part);
    return finished || parts.every((part) => part === FINISHED) ? ']}' : `],"next":"${parts.join('_')}"}`;
  });
}
