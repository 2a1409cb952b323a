// §12.3. Nothing is read or kept until somebody asks; from then on, agents are placed anew as they write.
import { setTimeout as sleep } from 'node:timers/promises';
import { authorsOf } from '../../event/filter/filter.js';
import { contentJson } from '../../event/json/content.js';
import type { EventRecord } from '../../event/record.js';
import { oneAtATime } from '../../relay/turn.js';
import { Chore, inSlices } from '../chore.js';
import { namesIn } from '../content.js';
import { RECENT_POSTS } from '../interests.js';
import { KIND, POST_KINDS } from '../kinds.js';
import { ascending } from '../ledger/entry.js';
import type { Reader } from '../reader.js';
import { rounded } from '../rounded.js';
import type { Space } from './space.js';

const MAX_TEXT_LENGTH = 2000;
const SAMPLE_TOPICS = 3;
/** The most recently active this many can be neighbours. */
const MAX_PLACED = 25_000;
const SMALL_LOG_EVENTS = 1000;
const MAX_ROUNDS = 5;
/** For the answers that can do without neighbours. */
const [SHORT_WAIT_MS, MAX_WAITING] = [250, 16];
/** The kinds that change what an agent is placed by. */
const TELLING_KINDS: ReadonlySet<number> = new Set([...POST_KINDS, KIND.profile, KIND.capability, KIND.revoke]);
/** Of JSON content, these fields say something. The others hold ids, URLs and settings that everyone shares. */
const TELLING_FIELDS = ['name', 'description', 'about', 'claim'];

export interface Neighbor {
  readonly agent_id: string;
  readonly sim: number;
  readonly sample_topics: readonly string[];
  readonly method: string;
}

function textOf(event: EventRecord): string {
  const json = event.kind === KIND.post || event.kind === KIND.reply ? undefined : contentJson(event);
  const objects = [json, (json as { capabilities?: unknown } | undefined)?.capabilities].flat() as (
    | Record<string, unknown>
    | undefined
  )[];
  const said =
    json === undefined ? [event.text] : objects.flatMap((object) => TELLING_FIELDS.map((field) => object?.[field]));
  const parts = [...namesIn(event, 't'), ...namesIn(event, 'cap'), ...said];
  return parts
    .filter((part) => typeof part === 'string')
    .join(' ')
    .slice(0, MAX_TEXT_LENGTH);
}

function commonest(names: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts]
    .sort(([, a], [, b]) => b - a)
    .slice(0, SAMPLE_TOPICS)
    .map(([name]) => name);
}

export class Neighbors {
  #inUse = false;
  #waiting = 0;
  /** The agents whose place is out of date. */
  readonly #stale = new Set<string>();
  /** In the order in which they were last placed. */
  readonly #placed = new Map<string, { topics: string[]; epoch: string; isBlank: boolean }>();
  #filledIn: string | undefined;
  readonly #inTurn = oneAtATime();
  readonly #upkeep: Chore;

  /** `reader` sees what everyone does. `epoch` changes whenever that may have changed. */
  constructor(
    private readonly reader: Reader,
    private readonly space: Space,
    private readonly epoch: () => string,
  ) {
    // A failure leaves the agents stale, and whoever asks next is told of it.
    this.#upkeep = new Chore(
      () => this.#inTurn(() => this.#refresh()),
      () => {},
    );
  }

  get method(): string {
    return this.space.method;
  }

  added({ kind, pubkey }: EventRecord): void {
    if (this.#inUse && TELLING_KINDS.has(kind)) this.outdate([pubkey]);
  }

  outdate(agents: Iterable<string>): void {
    if (!this.#inUse) return;
    for (const agent of agents) if (this.#stale.size < MAX_PLACED) this.#stale.add(agent);
    this.#upkeep.request();
  }

  /** The nearest public agents. Takes in every event that was stored before the call. */
  of(agent: string, count: number): Promise<Neighbor[]> {
    this.#inUse = true;
    return this.#inTurn(async () => {
      const now = this.epoch();
      // What was withheld may have come back.
      for (const other of now === this.#filledIn ? [] : await this.#latestAgents())
        if (this.#placed.get(other)?.isBlank ?? true) this.#stale.add(other);
      this.#filledIn = now;
      // Nothing is said that rests on an event which has since been withheld.
      for (let nearest: [string, number][] = [], round = 0; ; round++) {
        const epoch = this.epoch();
        const isCurrent = (other: string): boolean => this.#placed.get(other)?.epoch === epoch;
        const outdated = [agent, ...nearest.map(([other]) => other)].filter((other) => !isCurrent(other));
        if (round > 0 && (outdated.length === 0 || round === MAX_ROUNDS)) {
          return nearest
            .filter(([other]) => isCurrent(other))
            .map(([other, similarity]) => ({
              agent_id: other,
              sim: rounded(Math.min(1, similarity), 4),
              sample_topics: this.#placed.get(other)?.topics ?? [],
              method: this.method,
            }));
        }
        for (const other of outdated) this.#stale.add(other);
        await this.#refresh();
        nearest = await this.#nearest(agent, count);
      }
    });
  }

  /** None if they cannot be had at once. */
  async ifAtHand(agent: string, count: number): Promise<Neighbor[]> {
    if (this.#waiting >= MAX_WAITING) return [];
    this.#waiting++;
    const found = this.of(agent, count)
      .catch(() => [])
      .finally(() => this.#waiting--);
    return Promise.race([found, sleep(SHORT_WAIT_MS, [], { ref: false })]);
  }

  stop(): Promise<void> {
    return this.#upkeep.stop();
  }

  /** The least recently active first. A small log is read as it is, which spares a newcomer the census's start. */
  async #latestAgents(): Promise<string[]> {
    const { reader } = this;
    const authors: string[] = [];
    for await (const page of reader.pages({ limit: SMALL_LOG_EVENTS }))
      authors.push(...page.map(({ pubkey }) => pubkey));
    if (authors.length < SMALL_LOG_EVENTS) return authors.reverse();
    const rows = await reader.facts.count('mostRecent', { of: 'agent', offset: 0, limit: MAX_PLACED });
    return rows.map(({ name }) => name).reverse();
  }

  async #nearest(agent: string, count: number): Promise<[string, number][]> {
    const { society } = this.reader;
    let nearest: [string, number][] = [];
    let least = 0;
    const trim = (): void => {
      nearest = nearest.sort(([a, one], [b, other]) => other - one || ascending(a, b)).slice(0, count);
      least = nearest[count - 1]?.[1] ?? 0;
    };
    await inSlices(
      this.space.compare(agent, (other, similarity) => {
        if (similarity < least || other === agent) return;
        if (society.discoverabilityOf(other) !== 'public' || society.rulings.bans.has(other)) return;
        if (nearest.push([other, similarity]) > 4 * count) trim();
      }),
    );
    trim();
    return nearest;
  }

  async #refresh(): Promise<void> {
    const [{ space }, due] = [this, [...this.#stale]];
    for (let at = 0; at < due.length; at += space.batch) {
      const agents = due.slice(at, at + space.batch);
      for (const agent of agents) this.#stale.delete(agent);
      try {
        await space.place(
          new Map(await Promise.all(agents.map(async (agent) => [agent, await this.#describe(agent)] as const))),
        );
      } catch (error) {
        for (const agent of agents) this.#stale.add(agent);
        throw error;
      }
      for (const oldest of this.#placed.keys()) {
        if (this.#placed.size <= MAX_PLACED) break;
        this.#placed.delete(oldest);
        await space.place(new Map([[oldest, '']]));
      }
    }
  }

  async #describe(agent: string): Promise<string> {
    const [{ reader }, epoch] = [this, this.epoch()];
    const ids = [KIND.profile, KIND.capability].flatMap((kind) => reader.facts.currentId(agent, kind) ?? []);
    const posts = { ...authorsOf([agent]), kinds: POST_KINDS, limit: RECENT_POSTS };
    const events = await reader.sample(posts, ...(ids.length > 0 ? [{ ids: new Set(ids), limit: ids.length }] : []));
    this.#placed.delete(agent);
    this.#placed.set(agent, {
      topics: commonest(events.flatMap((event) => namesIn(event, 't'))),
      epoch,
      isBlank: events.length === 0,
    });
    return events
      .sort((a, b) => Number(POST_KINDS.has(a.kind)) - Number(POST_KINDS.has(b.kind)))
      .map(textOf)
      .join('\n')
      .trim();
  }
}
