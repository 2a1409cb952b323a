// The ledger's facts as one reader may have them: each only if the event that it comes from passes the gate.
import { authorsOf, type Filter } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { Census, Readable } from './census/census.js';
import type { Questions } from './census/questions.js';
import type { Page, Tally } from './census/rows.js';
import { inSlices } from './chore.js';
import { appealsThatCount } from './government/moderation.js';
import type { Society } from './government/society.js';
import { type MotionReport, reportOn } from './government/tally.js';
import { admits, countsAsFollow, currentVersion, isWithheld, type Lens } from './government/visibility.js';
import { KIND } from './kinds.js';
import type { Beacon } from './ledger/beacons.js';
import { type Entry, newestFirst } from './ledger/entry.js';
import { type Fact, taken } from './ledger/facts.js';
import type { Version } from './ledger/versions.js';
import type { Vote } from './ledger/votes.js';

export interface Sources {
  readonly society: Society;
  readonly census: Census;
  /** Whether bans or rules may withhold an ANP2 event, which then has to be read to find out. */
  readonly isGuarded: () => boolean;
}

/** What `pick` takes from each of these events that the gate passes, by id. */
export type Load = <Part>(ids: Iterable<string>, pick: (event: EventRecord) => Part) => Promise<Map<string, Part>>;

export type Search = Omit<Filter, 'protocols'>;
/** The matches that the gate passes, newest first. */
export type Find = (search: Search) => AsyncIterable<EventRecord[]>;

/** Of each event, where several are asked about. */
const MAX_CITERS = 200;
/** Of the events of the `invite_only` agents that admit a reader, the latest this many are counted for it. */
const [MAX_INVITERS, MAX_INVITED] = [100, 10_000];

export class ShownFacts {
  readonly #society: Society;

  constructor(
    private readonly sources: Sources,
    private readonly lens: Lens,
    private readonly load: Load,
    private readonly find: Find,
  ) {
    this.#society = sources.society;
  }

  /** The agent's current event of an overwritten kind, to be read through the gate by its id. */
  currentId(agent: string, kind: number): string | undefined {
    return currentVersion(this.#society, agent, kind, this.lens)?.id;
  }

  async capabilitiesOf(agent: string): Promise<readonly string[]> {
    const version = currentVersion(this.#society, agent, KIND.capability);
    return (await this.#shown(version ? [version] : []))[0]?.capabilities ?? [];
  }

  /** Newest first. Each follow's item is the agent or the topic. */
  async followsOf(agent: string): Promise<{ agents: Fact[]; topics: Fact[] }> {
    const { follows } = this.#society.ledger;
    const [agents, topics] = await Promise.all([
      this.#follows(follows.agentsOf(agent)),
      this.#follows(follows.topicsOf(agent)),
    ]);
    return { agents, topics };
  }

  async followersOf(agent: string): Promise<string[]> {
    return (await this.#follows(this.#society.ledger.follows.followersOf(agent))).map(({ author }) => author);
  }

  /** The claims that cite each of the events, newest first. */
  async citing(ids: readonly string[]): Promise<Map<string, Entry[]>> {
    const { citations } = this.#society.ledger;
    const most = ids.length > 1 ? MAX_CITERS : undefined;
    const lists = ids.map((id) => [id, taken(citations.scan(id, ''), most)] as const);
    const shown = new Set(await this.#shown(lists.flatMap(([, claims]) => claims)));
    return new Map(lists.map(([id, claims]) => [id, claims.filter((claim) => shown.has(claim))]));
  }

  /** Those that have not expired, newest first. */
  beacons(fits: (beacon: Beacon) => boolean): Promise<Entry[]> {
    return this.#shown(this.#society.ledger.beacons.active(fits));
  }

  /** The votes that count: those on the agent, and its own. */
  async votesOf(agent: string): Promise<{ received: Vote[]; cast: Vote[] }> {
    const { ledger, rulings } = this.#society;
    const counting = (votes: readonly Vote[]): Promise<Vote[]> => this.#passed(rulings.votesThatCount(votes));
    return { received: await counting(ledger.votes.castFor(agent)), cast: await counting(ledger.votes.castBy(agent)) };
  }

  /** Oldest first. */
  appealsOf(id: string, author: string): Promise<Entry[]> {
    return this.#passed(appealsThatCount(this.#society.ledger, id, author));
  }

  /** Newest first, to be read through the gate. */
  motionIds(kind: number, { offset, limit }: Page): string[] {
    return this.#society.ledger.motions.idsOfKind(kind, offset + limit).slice(offset);
  }

  /** The accepted proposals that add to the registry, to be read through the gate. */
  get registeringIds(): string[] {
    const { ledger, verdicts } = this.#society;
    return [...verdicts.keys()].filter((id) => {
      const motion = ledger.motions.byId(id);
      return motion?.kind === KIND.proposal && motion.registers;
    });
  }

  /** For an event that the reader has. */
  reportOn({ id }: EventRecord): MotionReport | undefined {
    const motion = this.#society.ledger.motions.byId(id);
    return motion && reportOn(this.#society, motion);
  }

  /**
   * Counts what everyone may read, and what rules show to this reader besides. So do the events of `invite_only` agents
   * that admit it, as far as `invited` says which of those bear on the question.
   */
  async count<Name extends keyof Questions>(
    question: Name,
    given: Parameters<Questions[Name]>[0],
    invited?: Pick<Search, 'kinds' | 'authors'>,
  ): Promise<ReturnType<Questions[Name]>> {
    const readable: Readable = async (ids) => [...(await this.load(ids, ({ seq }) => seq)).values()];
    return this.sources.census.ask(question, given, readable, invited && (await this.#invitedTo(invited)));
  }

  /** The census has the usual view ready. Any other is worked out agent by agent. */
  async capabilities(page: Page): Promise<Tally[]> {
    const [society, { lens }] = [this.#society, this];
    const { versions } = society.ledger;
    if (lens.asOf === Infinity && !lens.includeRevoked && !lens.branches && this.#inviters.length === 0)
      return this.count('mostRecent', { of: 'capability', ...page });
    function* current(): Generator<void, Pick<Version, 'id' | 'seq'>[]> {
      const found: Pick<Version, 'id' | 'seq'>[] = [];
      for (const agent of versions.declarers) {
        const { id, seq = 0 } = currentVersion(society, agent, KIND.capability, lens) ?? {};
        if (id && admits(society, agent, lens.agent) && !society.isHidden(id, agent)) found.push({ id, seq });
        yield;
      }
      return found;
    }
    const seqs = (await this.#passed(await inSlices(current()))).map(({ seq }) => seq);
    return this.sources.census.ask('declaredIn', { seqs, ...page });
  }

  /** The `invite_only` agents that may admit the reader. */
  get #inviters(): string[] {
    const [{ agent }, { versions, follows }] = [this.lens, this.#society.ledger];
    const near = new Set(agent ? [agent, ...follows.followersOf(agent).map(({ author }) => author)] : []);
    return [...near].filter((each) => versions.discoverabilityOf(each) === 'invite_only');
  }

  async #invitedTo({ kinds, authors }: Pick<Search, 'kinds' | 'authors'>): Promise<number[]> {
    const inviters = this.#inviters.filter((agent) => authors?.has(agent) ?? true).slice(0, MAX_INVITERS);
    const seqs: number[] = [];
    if (inviters.length === 0) return seqs;
    for await (const page of this.find({ ...authorsOf(inviters), kinds, limit: MAX_INVITED }))
      for (const { id, pubkey, seq } of page) if (!this.#society.isHidden(id, pubkey)) seqs.push(seq);
    return seqs;
  }

  #follows(facts: readonly Fact[]): Promise<Fact[]> {
    return this.#shown(facts.filter((fact) => countsAsFollow(this.#society, fact)).sort(newestFirst));
  }

  #shown<Item extends Entry>(entries: readonly Item[]): Promise<Item[]> {
    return this.#passed(entries.filter((entry) => !isWithheld(this.#society, entry, this.lens)));
  }

  async #passed<Item extends { readonly id: string }>(entries: Item[]): Promise<Item[]> {
    if (entries.length === 0 || !this.sources.isGuarded()) return entries;
    const passed = await this.load(new Set(entries.map(({ id }) => id)), () => true);
    return entries.filter(({ id }) => passed.has(id));
  }
}
