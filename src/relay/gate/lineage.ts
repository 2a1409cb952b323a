// A copy names its source in what was signed, so the link is stored and sent on with it. Nothing else is kept: each
// question is put to the store as it is now.
import { CARRIER_KIND, HOP_KIND } from '../../event/aether/carrier-kinds.js';
import { claimedOriginalOf, mayBeCopy } from '../../event/copies.js';
import { tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import { carrierLinks } from './carrier-links.js';
import { carrierIn, hashOf } from './carrier-sources.js';
import { type Link, type Shelf, StandIn, storedMatches } from './links.js';
import { MirrorLinks } from './mirror-links.js';

/** Twice what a graph of receptors allows by default. Each step costs a read, and anyone can build a chain. */
const MAX_STEPS = 32;
const COPIES_PER_STEP = 200;

/** All that a copy was made from, nearest first. */
export type Sources = readonly EventRecord[] | 'gone';

export class Lineage {
  readonly mirrors: MirrorLinks;

  constructor(
    private readonly store: Shelf,
    private readonly now: () => number,
  ) {
    this.mirrors = new MirrorLinks(store);
  }

  /** Behind a reduced copy, a source keeps its id and author but has that copy's content: the rest is gone from it. */
  async sourcesOf(copies: readonly EventRecord[]): Promise<Map<EventRecord, Sources>> {
    const found = new Map<EventRecord, EventRecord[] | 'gone'>(copies.map((copy) => [copy, []]));
    let trails = copies.map((copy) => ({ copy, at: copy, reduced: undefined as EventRecord | undefined }));
    for (let step = 0; step < MAX_STEPS && trails.length > 0; step++) {
      const links = await this.#linksOf([...new Set(trails.map(({ at }) => at))], this.now());
      trails = trails.flatMap((trail) => {
        const [{ copy, at }, next] = [trail, links.get(trail.at) ?? []];
        if (next === 'gone') found.set(copy, 'gone');
        return (next === 'gone' ? [] : next).flatMap(({ source, isReduced }) => {
          const reduced = trail.reduced ?? (isReduced ? at : undefined);
          (found.get(copy) as EventRecord[]).push(reduced ? new StandIn(reduced, source) : source);
          return source instanceof StandIn || !mayBeCopy(source) ? [] : { copy, at: source, reduced };
        });
      });
    }
    return found;
  }

  /** What was made from these stored events, and from that in turn. A copy comes before its own source. */
  async *copiesOf(events: readonly EventRecord[], step = 0): AsyncGenerator<EventRecord[]> {
    const carriers = events.flatMap((event) => carrierIn(event) ?? []);
    const [ids, hashes] = [new Set([...events, ...carriers].map(({ id }) => id)), carriers.map(hashOf)];
    const ofCarriers = (kind: number, key: string) => ({
      protocols: ['aether'] as const,
      kinds: new Set([kind]),
      tags: tagged(key, hashes),
    });
    const filters = [
      { protocols: PROTOCOLS, tags: tagged('proxy', ids) },
      ...(hashes.length > 0
        ? [ofCarriers(CARRIER_KIND, 'carrier'), ofCarriers(CARRIER_KIND, 'derived'), ofCarriers(HOP_KIND, 'input')]
        : []),
    ];
    const seen = new Set(ids);
    for (const filter of step < MAX_STEPS ? filters : []) {
      for await (const claimants of inBatches(storedMatches(this.store, filter, 0, Infinity))) {
        const links = await this.#linksOf(claimants, 0);
        const isCopy = (event: EventRecord): boolean => {
          const found = links.get(event) ?? [];
          return found !== 'gone' && found.some(({ source }) => ids.has(source.id) && isMadeOf(event, source));
        };
        const copies = claimants.filter((event) => !seen.has(event.id) && isCopy(event));
        if (copies.length === 0) continue;
        for (const { id } of copies) seen.add(id);
        yield* this.copiesOf(copies, step + 1);
        yield copies;
      }
    }
  }

  /** Other relays' mirrors of these ids, where there is no doubt that the author has deleted the original. */
  async *orphansOf(ids: Iterable<string>): AsyncGenerator<EventRecord[]> {
    const filter = { protocols: PROTOCOLS, tags: tagged('proxy', ids) };
    for await (const mirrors of inBatches(storedMatches(this.store, filter, 0, Infinity))) {
      const links = await this.mirrors.of(mirrors, 0);
      const orphans: EventRecord[] = [];
      for (const mirror of mirrors) {
        const isGone = links.get(mirror) === 'gone' && claimedOriginalOf(mirror)?.author !== undefined;
        if (isGone && !(await this.mirrors.isOwn(mirror))) orphans.push(mirror);
      }
      yield orphans;
    }
  }

  async #linksOf(events: readonly EventRecord[], now: number): Promise<Map<EventRecord, Link[] | 'gone'>> {
    const [mirrors, carriers] = await Promise.all([this.mirrors.of(events, now), carrierLinks(this.store, events)]);
    return new Map([...mirrors, ...carriers]);
  }
}

/** A note that calls itself a mirror and says something else is its author's own, and not to be removed with another's. */
function isMadeOf(copy: EventRecord, source: EventRecord): boolean {
  return !(source instanceof StandIn) && (claimedOriginalOf(copy) === undefined || copy.text === source.text);
}

async function* inBatches(events: AsyncIterable<EventRecord>): AsyncGenerator<EventRecord[]> {
  const batch: EventRecord[] = [];
  for await (const event of events) if (batch.push(event) === COPIES_PER_STEP) yield batch.splice(0);
  if (batch.length > 0) yield batch;
}
