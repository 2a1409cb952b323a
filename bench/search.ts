// Searches among a community's events, and what their index costs, beside a relay that keeps none.
import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../src/event/record.js';
import { packEvents, unpackEvents } from '../storage/threaded/batch.js';
import { Community, KINDS, wordOfRank } from './community.js';
import { atLeast, type Figure, time, under } from './figures.js';
import { percentile, sendAll, timeEach } from './measure.js';
import { nostrDoor } from './nostr-door.js';
import { bytesWritten, folderBytes, type RelayProcess, withFolder, withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';

const SIZE = 200_000;
const EVENTS_PER_BATCH = 10_000;
const ASKS = 90;
/** The relay leaves up to this many events unindexed. */
const SMALL_TAIL = 512;
/** Long enough for both indexes to finish their merging. */
const SETTLE_MS = 3000;
const RARE = 'a rare word';

function searchesOf(community: Community): Record<string, () => object> {
  const word = (from: number, to: number): string => wordOfRank(from + community.any(to - from));
  const author = (): string => community.keyOf(community.popular(community.people));
  return {
    'one of the ten commonest words': () => ({ search: word(0, 10), limit: 100 }),
    'a middling word': () => ({ search: word(100, 1000), limit: 100 }),
    [RARE]: () => ({ search: word(10_000, 20_000), limit: 100 }),
    'a word that nobody wrote': () => ({ search: word(30_000, 40_000), limit: 100 }),
    'two words': () => ({ search: `${word(0, 100)} ${word(100, 1000)}`, limit: 100 }),
    'a word in profiles': () => ({ search: word(100, 1000), kinds: [KINDS.profile], limit: 20 }),
    "a word in an author's events": () => ({ search: word(0, 100), authors: [author()], limit: 100 }),
  };
}

async function metricOf({ http }: RelayProcess, name: string): Promise<number> {
  const text = await (await fetch(`${http}/metrics`)).text();
  return Number(new RegExp(`^aether_search_${name} (\\d+)`, 'm').exec(text)?.[1] ?? 0);
}

async function medianOf({ nostr }: RelayProcess, make: () => object, asks: number): Promise<number> {
  const door = await nostrDoor(nostr);
  return percentile(await timeEach(Array.from({ length: asks }, make), door.ask).finally(door.close), 0.5);
}

/** On one connection, so that the relay sees the versions of an address in order. Returns events a second. */
async function ingest({ nostr }: RelayProcess, batches: readonly Uint8Array[]): Promise<number> {
  const door = await nostrDoor(nostr);
  const started = performance.now();
  for (const batch of batches) await sendAll<EventRecord>(unpackEvents(batch), [door.publish]);
  door.close();
  return (1000 * SIZE) / (performance.now() - started);
}

async function measure(mode: 'on' | 'off', community: Community, batches: readonly Uint8Array[]): Promise<Figure[]> {
  const [name, searches] = [`search ${mode}`, searchesOf(community)];
  const work = async (relay: RelayProcess): Promise<Figure[]> => {
    const perSecond = await ingest(relay, batches);
    const ended = performance.now();
    while ((await metricOf(relay, 'unindexed_events')) > SMALL_TAIL) await sleep(50);
    const catchUpMs = performance.now() - ended;
    await sleep(SETTLE_MS);
    const target = mode === 'on' ? atLeast(0.9, 'search off, stored ingest', '0.9 × with no index') : undefined;
    const figures: Figure[] = [
      { name: `${name}, stored ingest`, value: perSecond, unit: '/s', target },
      { name: `${name}, written for each event`, value: bytesWritten(relay.pid) / SIZE, unit: 'bytes' },
    ];
    if (mode === 'off')
      return [...figures, time(`${name}, ${RARE}`, await medianOf(relay, searches[RARE] as () => object, 3))];
    figures.push(time(`${name}, the index catches up in`, catchUpMs), {
      name: `${name}, the index`,
      value: (await metricOf(relay, 'index_bytes')) / 1e6,
      unit: 'MB',
    });
    for (const [search, make] of Object.entries(searches))
      figures.push(time(`${name}, ${search}`, await medianOf(relay, make, ASKS), under(10, 'ms')));
    return figures;
  };
  return withFolder(async (data) => [
    ...(await withRelay(work, ['--data', data, '--search', mode])),
    { name: `${name}, the data folder`, value: folderBytes(data) / 1e6, unit: 'MB' },
  ]);
}

export const SEARCH: Scenarios = {
  async search() {
    const community = new Community(SIZE);
    const batches = Array.from({ length: SIZE / EVENTS_PER_BATCH }, () => packEvents(community.sign(EVENTS_PER_BATCH)));
    return [...(await measure('off', community, batches)), ...(await measure('on', community, batches))];
  },
};
