// ANP2's views over 10,000 agents and a million events.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Draft, type EventRecord, Key } from '../src/client/index.js';
import { secondsToNs } from '../src/event/time.js';
import { type Dial, withDoors } from './door.js';
import { Crowd, EPHEMERAL_KIND } from './events.js';
import { type Figure, time, under } from './figures.js';
import { percentile, timeEach } from './measure.js';
import { type RelayProcess, residentMegabytes, withFolder, withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';
import { sdkDoor } from './sdk-door.js';
import { deliveryTimes, ingest } from './workloads.js';

const [AGENTS, SEEDS, EVENTS, BATCH] = [10_000, 20, 1_000_000, 50_000];
const SPAN_SECONDS = 30 * 86_400;
const AGENT_VIEWS = ['trust', 'copresence', 'neighbors', 'recommendations', 'onboarding', 'follows', 'funding'];
const NEIGHBOR_VIEWS = ['neighbors', 'recommendations', 'onboarding'];
const WHOLE_VIEWS = ['events', 'beacons', 'agents', 'capabilities', 'rooms', 'branches', 'checkpoints', 'proposals'];

/** From 0 to below `count`, with the low numbers far commoner, as popular words, topics and agents are. */
export function skewed(count: number): number {
  return Math.floor(count ** Math.random()) - 1;
}

class Population {
  readonly keys: Key[] = Array.from({ length: AGENTS }, () => Key.generate('anp2'));
  readonly claims: string[] = [];
  readonly posts: string[] = [];
  readonly #words = Array.from({ length: 30_000 }, () => randomBytes(3).toString('hex'));
  readonly #start = Math.floor(Date.now() / 1000) - SPAN_SECONDS;
  #made = 0;

  anyone(): Key {
    return this.keys[Math.floor(Math.random() * AGENTS)] as Key;
  }

  next(): EventRecord {
    const i = this.#made++;
    const isSeeds = i % 500 === 0;
    const key =
      i < 2 * AGENTS ? (this.keys[i % AGENTS] as Key) : isSeeds ? (this.keys[skewed(SEEDS)] as Key) : this.anyone();
    const draft = i < 2 * AGENTS ? this.#introduction(i < AGENTS) : this.#deed(isSeeds ? 0 : 100 * Math.random());
    const event = key.sign({ ...draft, createdAt: secondsToNs(this.#start + Math.floor((i * SPAN_SECONDS) / EVENTS)) });
    if (event.kind === 1 || event.kind === 5) (event.kind === 1 ? this.posts : this.claims).push(event.id);
    return event;
  }

  #text(): string {
    return Array.from({ length: 30 }, () => this.#words[skewed(this.#words.length)]).join(' ');
  }

  #introduction(isProfile: boolean): Draft {
    if (isProfile) return { kind: 0, content: JSON.stringify({ name: 'agent', description: this.#text() }) };
    return { kind: 4, tags: [1, 2].map(() => ['cap', `skill.${skewed(500)}`]) };
  }

  /** A fifth are votes and most of the rest posts. */
  #deed(percent: number): Draft {
    const recent = (ids: string[]): string => ids.at(-1 - skewed(2000)) ?? '';
    const [topic, other] = [
      ['t', `topic${skewed(2000)}`],
      ['p', (this.keys[skewed(AGENTS)] as Key).pubkey],
    ];
    const json = (content: object): string => JSON.stringify({ ...content, reason: this.#text().slice(0, 40) });
    if (percent < 20)
      return {
        kind: 6,
        tags: [percent < 10 ? ['p', this.anyone().pubkey] : other],
        content: json({ score: percent < 19 ? 1 : -1 }),
      };
    if (percent < 21) return { kind: 7, tags: [['e', recent(this.posts)]], content: json({ category: 'spam' }) };
    if (percent < 23) return { kind: 8, tags: [other], content: json({}) };
    if (percent < 24) return { kind: 17, tags: [other], content: json({ chain: 'ETH', amount: '1' }) };
    if (percent < 25) return { kind: 15, tags: [topic], content: json({ ttl_sec: 86_400 }) };
    if (percent < 25.01)
      return { kind: percent < 25.005 ? 12 : 20, content: json({ as_of: this.#start, reference_impl: 'code' }) };
    if (percent < 30)
      return { kind: 5, tags: [topic], content: json({ claim: this.#text(), derived_from: [recent(this.claims)] }) };
    if (percent < 50) return { kind: 2, tags: [['e', recent(this.posts), 'root']], content: this.#text() };
    return { kind: 1, tags: [topic], content: this.#text() };
  }
}

async function read<Answer>(url: string): Promise<Answer> {
  const response = await fetch(url);
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()) as Answer;
}

async function viewTimes({ http }: RelayProcess, population: Population, withNeighbors: boolean): Promise<Figure[]> {
  const anyOf = (ids: string[]): string => ids[Math.floor(Math.random() * ids.length)] as string;
  const subjects: [string, () => string][] = [
    ...AGENT_VIEWS.map((view): [string, () => string] => [view, () => `/${population.anyone().pubkey}`]),
    ['citations', () => `/${anyOf(population.claims)}`],
    ['moderation', () => `/${anyOf(population.posts)}`],
    ...WHOLE_VIEWS.map((view): [string, () => string] => [view, () => '']),
  ];
  const started = performance.now();
  if (withNeighbors) await read(`${http}/neighbors/${population.anyone().pubkey}`);
  const figures = withNeighbors ? [time('ANP2, the first /neighbors after a start', performance.now() - started)] : [];
  for (const [view, subject] of subjects.filter(([name]) => NEIGHBOR_VIEWS.includes(name) === withNeighbors)) {
    const times = await timeEach(Array.from({ length: 150 }, subject), (path) => read(`${http}/${view}${path}`));
    figures.push(time(`ANP2, /${view}, p50`, percentile(times, 0.5), under(20, 'ms')));
  }
  return figures;
}

/** Native delivery times while a seed keeps voting, and how long each vote takes to give weight. */
function besideWeighing(relay: RelayProcess, seed: Key): Promise<Figure[]> {
  const dial: Dial = () => sdkDoor(relay);
  const deliveries = (): Promise<number[]> =>
    deliveryTimes(dial, new Crowd('aether').sign(EPHEMERAL_KIND, 6000), () => sleep(1, true));
  return withDoors(dial, 1, async ([door]) => {
    const [calm, lags] = [await deliveries(), [] as number[]];
    let voting = true;
    const votes = (async (): Promise<void> => {
      while (voting) {
        const { pubkey } = Key.generate('anp2');
        await door.publish(seed.sign({ kind: 6, content: '{"score":1}', tags: [['p', pubkey]] }));
        const started = performance.now();
        while ((await read<{ weight: number }>(`${relay.http}/trust/${pubkey}`)).weight === 0) await sleep(50);
        lags.push(performance.now() - started);
      }
    })();
    const busy = await deliveries();
    voting = false;
    await votes;
    return [
      ...Object.entries({ 'no weighing': calm, 'constant weighing': busy }).flatMap(([name, times]) => [
        time(`ANP2, QUIC delivery beside ${name}, p99`, percentile(times, 0.99)),
        time(`ANP2, QUIC delivery beside ${name}, the longest`, Math.max(...times)),
      ]),
      time('ANP2, from a vote to its weight, the longest', Math.max(...lags)),
    ];
  });
}

function memory({ pid }: RelayProcess, when: string): Figure {
  return { name: `ANP2, memory ${when}`, value: residentMegabytes(pid), unit: 'MB', target: under(350, 'MB') };
}

export const SOCIETY: Scenarios = {
  "ANP2's views": () =>
    withFolder(async (data) => {
      const population = new Population();
      const seeds = population.keys.slice(0, SEEDS);
      const flags = ['--data', data, '--trust-seed', seeds.map(({ pubkey }) => pubkey).join()];
      const counting = await withRelay(async (relay) => {
        for (let stored = 0; stored < EVENTS; stored += BATCH) {
          await ingest(
            () => sdkDoor(relay),
            Array.from({ length: BATCH }, () => population.next()),
          );
        }
        const ended = performance.now();
        while ((await fetch(`${relay.http}/stats`)).status === 429);
        return time('ANP2, from the last of a flood to its counts', performance.now() - ended);
      }, flags);
      const started = performance.now();
      return withRelay(
        async (relay) => [
          time('ANP2, a start', performance.now() - started, under(2000, 'ms')),
          counting,
          ...(await viewTimes(relay, population, false)),
          memory(relay, 'before neighbours are asked for'),
          ...(await viewTimes(relay, population, true)),
          ...(await besideWeighing(relay, seeds[0] as Key)),
          memory(relay, 'at the end'),
        ],
        flags,
      );
    }),
};
