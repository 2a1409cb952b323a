// The cases that --full adds.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type EventFilter } from '../src/client/index.js';
import { type Dial, withDoors } from './door.js';
import { Crowd, STORED_KIND } from './events.js';
import { type Figure, share, time, under, within } from './figures.js';
import { percentile } from './measure.js';
import { nostrDoor } from './nostr-door.js';
import { readingDoor } from './reading-door.js';
import { type RelayProcess, residentMegabytes, withRelay } from './relay-process.js';
import { LOOPBACK, NOSTR_PAGE, type Scenarios } from './scenarios.js';
import { sdkDoor } from './sdk-door.js';
import { SOCIETY } from './society.js';
import { TASK_ROUTES } from './tasks.js';
import { ingest, pageTime } from './workloads.js';

const LARGE_STORE = 1_000_000;
const IDLE_CONNECTIONS = 5000;
const SUBSCRIBING_CONNECTIONS = 50;
const SUBSCRIPTIONS_EACH = 1000;
/** The two sides of a comparison take turns this often, so that the machine's moods fall on both. */
const ROUNDS = 3;

function unmatchedFilter(i: number): EventFilter {
  const hex = randomBytes(32).toString('hex');
  const filters = [
    { authors: [hex] },
    { kinds: [STORED_KIND], tags: { p: [hex] } },
    { tags: { t: [hex.slice(0, 8)] } },
    { kinds: [2 + (i % 9000)] },
  ];
  return filters[i % filters.length] as EventFilter;
}

/** The median rates of two relays that are given the same events in turn. */
async function compare(dials: readonly Dial[], crowd: Crowd, count: number): Promise<[number, number]> {
  const rates: number[][] = dials.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    const events = crowd.sign(STORED_KIND, count);
    for (const [i, dial] of dials.entries()) {
      rates[i]?.push((await ingest(dial, events)).perSecond);
      // What one relay still has to index must not be charged to the other.
      await sleep(1000);
    }
  }
  return rates.map((each) => percentile(each, 0.5)) as [number, number];
}

function idleConnections(name: string, dial: (relay: RelayProcess) => ReturnType<Dial>): Promise<Figure> {
  return withRelay((relay) =>
    withDoors(
      () => dial(relay),
      IDLE_CONNECTIONS,
      async (doors): Promise<Figure> => {
        for (const door of doors) await door.follow(['none'], () => {});
        return {
          name: `memory, 5,000 idle ${name} connections`,
          value: residentMegabytes(relay.pid),
          unit: 'MB',
          target: under(500, 'MB'),
        };
      },
    ),
  );
}

export const LARGE_SCENARIOS: Scenarios = {
  ...LOOPBACK,
  ...SOCIETY,
  ...TASK_ROUTES,

  'idle subscriptions': ({ count }) =>
    withRelay((bare) =>
      withRelay(async (relay) => {
        const connections = await Promise.all(
          Array.from({ length: SUBSCRIBING_CONNECTIONS }, () => connect(relay.quic)),
        );
        for (const connection of connections) {
          await Promise.all(
            Array.from({ length: SUBSCRIPTIONS_EACH }, (_, i) => connection.subscribe(unmatchedFilter(i))),
          );
        }
        const [beside, without] = await compare(
          [() => sdkDoor(relay), () => sdkDoor(bare)],
          new Crowd('aether'),
          count,
        );
        for (const connection of connections) connection.close();
        return [share('ingest beside 50,000 subscriptions', beside, without, 90)];
      }),
    ),

  'idle connections': async () => [
    await idleConnections('QUIC', readingDoor),
    await idleConnections('Nostr', ({ nostr }) => nostrDoor(nostr)),
  ],

  'a million events': ({ count }) =>
    withRelay(async (relay) => {
      const [dial, crowd] = [() => nostrDoor(relay.nostr), new Crowd('nostr')];
      const oldest = crowd.sign(STORED_KIND, count);
      let newest = oldest;
      await ingest(dial, oldest);
      for (let stored = count; stored < LARGE_STORE; stored += count) {
        newest = crowd.sign(STORED_KIND, count);
        await ingest(dial, newest);
      }
      const target = within(1.5, NOSTR_PAGE, "1.5 × a small store's");
      const pages = [
        time('a million events, the first page', await pageTime(dial, newest, 'first'), target),
        time('a million events, the deepest page', await pageTime(dial, oldest, 'deep'), target),
      ];
      const [full, empty] = await withRelay((small) => compare([dial, () => nostrDoor(small.nostr)], crowd, count));
      return [...pages, share('a million events, ingest', full, empty, 70)];
    }),
};
