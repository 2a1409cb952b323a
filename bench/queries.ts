// Thirteen queries over a community's events, on each engine and on a peer. All must give the same answers.
import { messageOf } from '../src/event/errors.js';
import type { EventRecord } from '../src/event/record.js';
import { Community } from './community.js';
import { type Questions, questionsOf, UNUSED_KIND_QUERY } from './community-queries.js';
import { withDoors } from './door.js';
import { atLeast, type Figure, type Target, time, under, within } from './figures.js';
import { percentile, sendAll, splitWarmUp } from './measure.js';
import { type NostrDoor, nostrDoor } from './nostr-door.js';
import { withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';

const [USUAL_SIZE, LARGE_SIZE] = [200_000, 2_000_000];
const EVENTS_PER_BATCH = 10_000;
/** A slow query is asked fewer times. */
const [MS_PER_QUERY, MIN_ASKS] = [3000, 6];
const ASKS_PER_TURN = 30;
const [READERS, MIX_MS] = [32, 6000];
const [MEAN, MIX] = ['geometric mean of the 13', '32 readers on the mix'];

/** Relays by name, with their Nostr URLs. */
type Relays = Readonly<Record<string, string>>;

interface Mix {
  readonly perSecond: number;
  readonly failedPercent: number;
}

/** On one connection, so that each relay sees the versions of an address in order. */
export async function fill(relays: Relays, community: Community): Promise<void> {
  for (let events = community.sign(EVENTS_PER_BATCH); events.length > 0; events = community.sign(EVENTS_PER_BATCH)) {
    for (const url of Object.values(relays)) {
      const door = await nostrDoor(url);
      // A peer still has the events of an earlier run.
      const publish = (event: EventRecord): Promise<unknown> =>
        door.publish(event).catch((error: unknown) => {
          if (!/^(duplicate|replaced)/.test(messageOf(error))) throw error;
        });
      await sendAll(events, [publish]).finally(door.close);
    }
  }
}

/** Each relay's median. They take turns, so that the machine's moods fall on all. */
async function medianTimes(relays: Relays, question: string, filters: readonly object[]): Promise<number[]> {
  const doors = await Promise.all(Object.values(relays).map(nostrDoor));
  const times = doors.map((): number[] => []);
  const answers = new Map<object, string>();
  for (let first = 0; first < filters.length; first += ASKS_PER_TURN) {
    for (const [i, door] of doors.entries()) {
      const taken = times[i] as number[];
      for (const filter of filters.slice(first, first + ASKS_PER_TURN)) {
        if (taken.length >= MIN_ASKS && taken.reduce((sum, ms) => sum + ms) > MS_PER_QUERY) break;
        const started = performance.now();
        const ids = await door.ask(filter);
        taken.push(performance.now() - started);
        if (!answers.has(filter)) answers.set(filter, ids.sort().join());
        if (answers.get(filter) !== ids.sort().join())
          throw new Error(`the relays' answers to "${question}" differ; a peer must start empty`);
      }
    }
  }
  for (const door of doors) door.close();
  return times.map((taken) => percentile(splitWarmUp(taken)[1], 0.5));
}

/** Each reader asks one query after another, and starts at its own place in the list. */
function mixOn(url: string, lists: readonly (readonly object[])[]): Promise<Mix> {
  return withDoors(
    () => nostrDoor(url),
    READERS,
    async (doors) => {
      const started = performance.now();
      let [answered, failed] = [0, 0];
      const read = async (door: NostrDoor, reader: number): Promise<void> => {
        for (let turn = reader; performance.now() - started < MIX_MS; turn++) {
          const filters = lists[turn % lists.length] as object[];
          const filter = filters[(reader + Math.floor(turn / lists.length)) % filters.length] as object;
          if (await door.ask(filter).catch(() => undefined)) answered++;
          else failed++;
        }
      };
      await Promise.all(doors.map(read));
      const perSecond = (1000 * answered) / (performance.now() - started);
      return { perSecond, failedPercent: (100 * failed) / (answered + failed) };
    },
  );
}

function targetOf(relay: string, question: string): Target | undefined {
  if (relay === 'peer') return undefined;
  if (relay.endsWith('million')) return question === MIX ? undefined : within(2, `sqlite, ${question}`, '2 × the time');
  if (relay !== 'sqlite') return question === MEAN ? within(1.5, `sqlite, ${MEAN}`, "1.5 × SQLite's") : undefined;
  if (question === UNUSED_KIND_QUERY) return under(20, 'ms');
  if (question === MIX) return atLeast(10, `peer, ${MIX}`, "10 × the peer's");
  return question === MEAN
    ? within(1, `peer, ${MEAN}`, "the peer's")
    : within(1.5, `peer, ${question}`, "1.5 × the peer's");
}

/** The mix goes first and so warms the compiler up. It has half of the filters, and the others are asked only once. */
export async function measure(relays: Relays, questions: Questions): Promise<Figure[]> {
  const halves = Object.values(questions).map((filters) => filters.slice(0, filters.length / 2));
  const mixes: Mix[] = [];
  for (const url of Object.values(relays)) mixes.push(await mixOn(url, halves));
  const medians: Record<string, number[]> = {};
  for (const [question, filters] of Object.entries(questions))
    medians[question] = await medianTimes(relays, question, filters.slice(filters.length / 2));
  const figures: Figure[] = [];
  for (const [i, relay] of Object.keys(relays).entries()) {
    const times = Object.entries(medians).map(([question, each]) => [question, each[i] as number] as const);
    const mean = Math.exp(times.reduce((sum, [, ms]) => sum + Math.log(ms), 0) / times.length);
    for (const [question, ms] of [...times, [MEAN, mean] as const])
      figures.push(time(`${relay}, ${question}`, ms, targetOf(relay, question)));
    const { perSecond, failedPercent } = mixes[i] as Mix;
    const none: Target | undefined = relay === 'peer' ? undefined : { text: 'none', met: (value) => value === 0 };
    figures.push(
      { name: `${relay}, ${MIX}`, value: perSecond, unit: '/s', target: targetOf(relay, MIX) },
      { name: `${relay}, ${MIX}, failed`, value: failedPercent, unit: '%', target: none },
    );
  }
  return figures;
}

async function fillAndMeasure(relays: Relays, size: number): Promise<Figure[]> {
  const community = new Community(size);
  await fill(relays, community);
  return measure(relays, questionsOf(community));
}

function withEngines(engines: readonly string[], work: (relays: Relays) => Promise<Figure[]>): Promise<Figure[]> {
  const [engine, ...others] = engines;
  if (!engine) return work({});
  return withRelay(
    ({ nostr }) => withEngines(others, (rest) => work({ [engine]: nostr, ...rest })),
    ['--storage', engine],
  );
}

export const QUERIES: Scenarios = {
  queries: ({ peer }) =>
    withEngines(['sqlite', 'rocksdb', 'leveldb'], (ours) =>
      fillAndMeasure({ ...ours, ...(peer && { peer }) }, USUAL_SIZE),
    ),
};

export const LARGE_QUERIES: Scenarios = {
  'queries among two million events': () =>
    withRelay(({ nostr }) => fillAndMeasure({ 'sqlite, two million': nostr }, LARGE_SIZE)),
};
