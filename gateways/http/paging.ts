import type { Filter } from '../../src/event/filter/filter.js';
import type { Peer } from '../../src/relay/peer.js';
import type { HistoryOptions } from '../../src/relay/reading/history.js';
import type { Position } from '../../src/relay/store.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { jsonList } from '../common/respond.js';

// A page token holds a part for each filter: where its last page ended and how far the store had come, or that it has no more.
const FINISHED = '-';
const PLACE = /^(\d{1,20})\.([0-9a-f]{64})(?:\.(\d{1,15}))?$/;

function readToken(token: unknown, filterCount: number): (Position | typeof FINISHED)[] {
  if (token === undefined || token === null) return [];
  const parts = typeof token === 'string' ? token.split('_') : [];
  if (parts.length !== filterCount || parts.some((part) => part !== FINISHED && !PLACE.test(part))) {
    throw invalidMessage('page must be the "next" of an earlier answer to the same filters');
  }
  return parts.map((part) => {
    const [, time, id, asOf] = PLACE.exec(part) ?? [];
    return time && id ? { createdAt: BigInt(time), id, asOf: asOf === undefined ? undefined : Number(asOf) } : FINISHED;
  });
}

/** The answer to a query: its events, and `next` if a filter reached its limit. */
export function queryAnswer(peer: Peer, asked: readonly Filter[], token: unknown): AsyncGenerator<Uint8Array> {
  const places = readToken(token, asked.length);
  const filters = asked.map((filter, i) => (places[i] === FINISHED ? { ...filter, limit: 0 } : filter));
  const after = places.map((place) => (place === FINISHED ? undefined : place));
  let next = '';
  const onEnd: HistoryOptions['onEnd'] = (completeness, stops) => {
    const parts = stops.map((stop) =>
      stop ? [stop.createdAt, stop.id, ...(stop.asOf === undefined ? [] : [stop.asOf])].join('.') : FINISHED,
    );
    if (completeness !== 'finish' && stops.some(Boolean)) next = `,"next":"${parts.join('_')}"`;
  };
  return jsonList(peer.query(filters, { after, onEnd }), '{"events":[', () => `]${next}}`);
}
