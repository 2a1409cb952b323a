import { concat } from '../event/bytes/bytes.js';
import { encodeUtf8 } from '../event/bytes/platform.js';
import type { Filter } from '../event/filter/filter.js';
import type { JsonObject } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import { nsToSeconds, secondsToNs } from '../event/time.js';
import type { Peer } from '../relay/peer.js';
import { verificationOf } from './donations.js';
import { ALL_BRANCHES } from './government/branches.js';
import { turnsBy } from './government/moderation.js';
import type { Government } from './government/society.js';
import { admits, isOverwritten, type Lens, type Obstacle, obstacleTo } from './government/visibility.js';
import { GOVERNING_KINDS, KIND } from './kinds.js';
import { DAY } from './ledger/entry.js';
import { MAIN } from './ledger/placement.js';
import { type Search, ShownFacts, type Sources } from './shown-facts.js';

/** A view that is made from a sample of events makes do with this much of them. */
const MAX_SAMPLE_BYTES = 8 * 1024 * 1024;
const IDS_PER_READ = 500;
/** Each filter reads up to the whole limit, and counts towards the limit on a query's values. */
const MAX_NARROWED = 8;

export type { Search };

/** ANP2's door's one way to events and facts. Of what the gate passes, it shows what the reader's lens asks for. */
export class Reader {
  readonly society: Government;
  readonly facts: ShownFacts;

  constructor(
    private readonly sources: Sources,
    readonly peer: Peer,
    readonly lens: Lens,
  ) {
    this.society = sources.society;
    this.facts = new ShownFacts(
      sources,
      lens,
      (ids, pick) => this.byIds(ids, pick, () => true),
      (search) => peer.query([{ ...search, protocols: ['anp2'] }]),
    );
  }

  obstacleTo(event: EventRecord): Obstacle | undefined {
    return obstacleTo(this.sources.society, event, this.lens);
  }

  isOverwritten(event: EventRecord): boolean {
    return isOverwritten(this.sources.society, event, this.lens);
  }

  /** Whether the agent lets this reader have what it signs. */
  isAdmittedBy(agent: string): boolean {
    return admits(this.sources.society, agent, this.lens.agent);
  }

  readonly allows = (event: EventRecord): boolean => this.obstacleTo(event) === undefined;

  /** Allowed, and of an overwritten kind the current one. */
  readonly shows = (event: EventRecord): boolean => this.allows(event) && !this.isOverwritten(event);

  get now(): number {
    return this.society.charter.now();
  }

  with(change: Partial<Lens>): Reader {
    return new Reader(this.sources, this.peer, { ...this.lens, ...change });
  }

  /** Newest first, up to the limit. */
  async *pages(search: Search, accept = this.shows): AsyncGenerator<EventRecord[]> {
    let wanted = search.limit;
    if (this.lens.branches?.length === 0) return;
    for await (const page of this.peer.query(this.#narrowed({ ...search, protocols: ['anp2'] }), { accept })) {
      yield page.slice(0, wanted);
      wanted -= page.length;
      if (wanted <= 0) return;
    }
  }

  /** The newest matches of any of the searches, each up to its limit. It ends early if they are large. */
  async sample(...searches: Search[]): Promise<EventRecord[]> {
    const filters = searches.map((search): Filter => ({ ...search, protocols: ['anp2'] }));
    const events: EventRecord[] = [];
    let bytes = 0;
    for await (const page of filters.length > 0 ? this.peer.query(filters, { accept: this.shows }) : []) {
      events.push(...page);
      bytes += page.reduce((sum, { size }) => sum + size, 0);
      if (bytes > MAX_SAMPLE_BYTES) break;
    }
    return events;
  }

  /** What `pick` takes from each of these events that is shown, by id. */
  async byIds<Part>(
    ids: Iterable<string>,
    pick: (event: EventRecord) => Part,
    accept = this.shows,
  ): Promise<Map<string, Part>> {
    const parts = new Map<string, Part>();
    for (const left = [...ids]; left.length > 0; ) {
      const filter: Filter = { protocols: ['anp2'], ids: new Set(left.splice(0, IDS_PER_READ)), limit: IDS_PER_READ };
      for await (const page of this.peer.query([filter], { accept }))
        for (const event of page) parts.set(event.id, pick(event));
    }
    return parts;
  }

  /** The agent's current event of an overwritten kind, if it is shown. */
  async current(agent: string, kind: number): Promise<EventRecord | undefined> {
    const id = this.facts.currentId(agent, kind);
    return id === undefined ? undefined : (await this.byIds([id], (event) => event, this.allows)).get(id);
  }

  /** §7.2. */
  hiddenMeta({ id, pubkey }: EventRecord): JsonObject | undefined {
    const { society } = this;
    const history = society.flagHistory(id, pubkey);
    if (!history || !society.isHidden(id, pubkey)) return undefined;
    return { hidden: true, flag_count: history.flagCount, first_hidden_at: turnsBy(history, this.now)[0] };
  }

  /** The event as it was signed, with what the relay has to say of it in `meta`. */
  readonly render = (event: EventRecord): Uint8Array => {
    const hidden = this.hiddenMeta(event);
    if (!hidden && event.kind !== KIND.donation) return event.json;
    return withMeta(event, {
      ...hidden,
      ...(hidden && event.pubkey !== this.lens.agent && { warning: 'trusted agents have flagged this event' }),
      ...(event.kind === KIND.donation && { verification: verificationOf(event) }),
    });
  };

  /** Filters that between them hold the lens's branches, so that the store need not read through the others. */
  #narrowed(filter: Filter): Filter[] {
    const { rulings, charter } = this.society;
    const names = this.lens.branches ?? [charter.preferredBranch];
    const others = names.filter((name) => name !== MAIN);
    if (names.includes(ALL_BRANCHES) || (others.length === 0 && rulings.branches.rollbacks.size === 0)) return [filter];
    const [since, until] = [filter.since ?? 0n, filter.until ?? secondsToNs(this.now + DAY)].map(nsToSeconds) as [
      number,
      number,
    ];
    const spans = names
      .flatMap((name) => rulings.branches.spansOf(name))
      .filter(([first, last]) => first <= until && last >= since);
    const governing = [...GOVERNING_KINDS].filter((kind) => filter.kinds?.has(kind) ?? true);
    const filters = [
      ...spans.map(([first, last]) => ({
        ...filter,
        since: secondsToNs(Math.max(first, since)),
        until: secondsToNs(Math.min(last, until)),
      })),
      ...(others.length > 0
        ? [{ ...filter, tags: new Map([...(filter.tags ?? []), ['branch', new Set(others)]]) }]
        : []),
      ...(governing.length > 0 ? [{ ...filter, kinds: new Set(governing) }] : []),
    ];
    return filters.length > MAX_NARROWED ? [filter] : filters;
  }
}

export function withMeta({ json }: EventRecord, meta: JsonObject): Uint8Array {
  return concat([json.subarray(0, -1), encodeUtf8(`,"meta":${JSON.stringify(meta)}}`)]);
}
