// Finds the stored event that a carrier's hash stands for. Without `--carriers` anyone can publish under any hash, and with
// it anyone can cosign, so it is the first: nobody knew the hash before that one.
import { CARRIER_KIND } from '../../event/aether/carrier-kinds.js';
import { isOwnRecord } from '../../event/aether/own-records.js';
import { authorsOf, tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { OWN_KINDS, ownRecordsOf, unwrapped } from '../own-records.js';
import { anyMatch, firstStored, type Shelf, storedMatches, taggedMatches } from './links.js';

const CARRIERS = { protocols: ['aether'], kinds: new Set([CARRIER_KIND]) } as const;
const SEALED = ownRecordsOf(OWN_KINDS.sealed);

/** A carrier by its hash, and if that matters by the key that published it. */
export interface Sought {
  readonly hash: string;
  readonly author?: string;
}

/** A sealed record stands for the event inside it. */
export function carrierIn(event: EventRecord): EventRecord | undefined {
  const inner = event.kind === OWN_KINDS.sealed && isOwnRecord(event) ? unwrapped(event) : event;
  return inner.kind === CARRIER_KIND && inner.protocol === 'aether' ? inner : undefined;
}

export function hashOf({ tags }: EventRecord): string {
  return firstTagValue(tags, 'carrier') ?? '';
}

/** `keep` makes what is kept of a carrier's event. `seq` is that of the record which it came in. */
export class CarrierSources<Kept> {
  readonly #found = new Map<string, { seq: number; kept: Kept }>();
  readonly #sought: ReadonlyMap<string, Sought>;

  constructor(
    private readonly store: Shelf,
    sought: readonly Sought[],
    private readonly keep: (event: EventRecord, seq: number) => Kept,
  ) {
    this.#sought = new Map(sought.map((each) => [each.hash + (each.author ?? ''), each]));
  }

  get({ hash, author = '' }: Sought): Kept | undefined {
    return this.#found.get(hash + author)?.kept;
  }

  async read(): Promise<void> {
    const { store } = this;
    const [sought, crowded] = [[...this.#sought.values()], new Set<string>()];
    const both = { ...CARRIERS, kinds: new Set([CARRIER_KIND, OWN_KINDS.sealed]) };
    const hashes = sought.map(({ hash }) => hash);
    for await (const record of taggedMatches(store, both, 'carrier', hashes, crowded)) this.#take(record);
    for (const { hash, author } of sought.filter((each) => crowded.has(each.hash))) {
      const tags = tagged('carrier', [hash]);
      this.#take(await firstStored(store, { ...CARRIERS, ...(author && authorsOf([author])), tags }));
      const by = author ? tagged('by', [author]) : undefined;
      this.#take(await anyMatch(store, { ...SEALED, tags: new Map([...(tags ?? []), ...(by ?? [])]) }));
    }
  }

  /** The first release sealed an original without its hash, but dated the record as its copy is. */
  async readSealedAt(times: ReadonlySet<bigint>): Promise<void> {
    if (times.size === 0 || !(await anyMatch(this.store, SEALED))) return;
    for (const time of times) {
      for await (const record of storedMatches(this.store, { ...SEALED, since: time, until: time }))
        if (hashOf(record) === '') this.#take(record);
    }
  }

  #take(record: EventRecord | undefined): void {
    const event = record && carrierIn(record);
    if (!record || !event) return;
    const { seq } = record;
    const keys = [hashOf(event), hashOf(event) + event.pubkey].filter(
      (key) => this.#sought.has(key) && seq < (this.#found.get(key)?.seq ?? Infinity),
    );
    const found = keys.length > 0 && { seq, kept: this.keep(event, seq) };
    if (found) for (const key of keys) this.#found.set(key, found);
  }
}
