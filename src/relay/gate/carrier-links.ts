// From a cosigned carrier, a reduced copy, a receptor's output or a hop's record to what it was made from.
import { CARRIER_KIND, COPY_NOTE, HOP_KIND } from '../../event/aether/carrier-kinds.js';
import { isOwnRecord } from '../../event/aether/own-records.js';
import { isCarrierOrHop } from '../../event/copies.js';
import { tagged } from '../../event/filter/filter.js';
import { contentJson } from '../../event/json/content.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { pubkeyOf } from '../../files/typed-keys.js';
import { OWN_KINDS, ownRecordsOf, unwrapped } from '../own-records.js';
import { type Link, type Shelf, StandIn, storedMatches } from './links.js';

/** Of the sources that one lookup keeps whole. */
const MAX_SOURCE_BYTES = 32 * 1024 * 1024;

interface Provenance {
  /** Its emitter's key, if another has published it. */
  readonly emitter: string | undefined;
  /** The hash of the one carrier that a receptor or a membrane made it from. */
  readonly from: string | undefined;
  readonly isReduced: boolean;
}

/** Without `--carriers` nothing has checked the content, so any part of it may be anything. */
interface Unchecked {
  provenance?: { emitter?: { id?: unknown }; transforms?: { receptor_id?: unknown; notes?: unknown }[] };
}

export function provenanceOf(event: EventRecord): Provenance {
  if (event.kind === HOP_KIND)
    return { emitter: undefined, from: firstTagValue(event.tags, 'input'), isReduced: false };
  const { emitter, transforms } = (contentJson(event) as Unchecked | undefined)?.provenance ?? {};
  const key = typeof emitter?.id === 'string' ? pubkeyOf(emitter.id) : undefined;
  const last = Array.isArray(transforms) ? transforms.at(-1) : undefined;
  const derived = event.tags.filter(([name]) => name === 'derived');
  return {
    emitter: key === event.pubkey ? undefined : key,
    from: key && last?.receptor_id === emitter?.id && derived.length === 1 ? derived[0]?.[1] : undefined,
    isReduced: typeof last?.notes === 'string' && last.notes.startsWith(COPY_NOTE),
  };
}

/** A sealed record stands for the event inside it. */
export function carrierIn(event: EventRecord): EventRecord | undefined {
  const inner = event.kind === OWN_KINDS.sealed && isOwnRecord(event) ? unwrapped(event) : event;
  return inner.kind === CARRIER_KIND && inner.protocol === 'aether' ? inner : undefined;
}

export function hashOf({ tags }: EventRecord): string {
  return firstTagValue(tags, 'carrier') ?? '';
}

/** The first stored event of each carrier, by its hash, and by its hash and author. Nobody knew the hash before that one. */
class Firsts {
  readonly #found = new Map<string, { seq: number; event: EventRecord }>();
  #bytes = 0;

  async read(stored: AsyncIterable<EventRecord>): Promise<void> {
    for await (const record of stored) {
      const event = carrierIn(record);
      this.#bytes += record.size;
      if (this.#bytes > MAX_SOURCE_BYTES) return;
      for (const key of event ? [hashOf(event), hashOf(event) + event.pubkey] : []) {
        if (record.seq < (this.#found.get(key)?.seq ?? Infinity))
          this.#found.set(key, { seq: record.seq, event: event as EventRecord });
      }
    }
  }

  get(hash: string, author = ''): EventRecord | undefined {
    return this.#found.get(hash + author)?.event;
  }
}

export async function carrierLinks(store: Shelf, events: readonly EventRecord[]): Promise<Map<EventRecord, Link[]>> {
  const claims = events.filter(isCarrierOrHop).map((event) => ({ event, ...provenanceOf(event) }));
  const hashes = claims.flatMap(({ event, emitter, from }) => [
    ...(emitter ? [hashOf(event)] : []),
    ...(from ? [from] : []),
  ]);
  const firsts = new Firsts();
  if (hashes.length === 0) return new Map();
  const kinds = new Set([CARRIER_KIND, OWN_KINDS.sealed]);
  await firsts.read(storedMatches(store, { protocols: ['aether'], kinds, tags: tagged('carrier', hashes) }));

  // The first release sealed an original without its hash, but dated the record as its copy is.
  const sealed = ownRecordsOf(OWN_KINDS.sealed);
  const orphans = claims.filter(({ from, isReduced }) => isReduced && from && !firsts.get(from));
  if (orphans.length > 0 && !(await storedMatches(store, sealed, 0, 1).next()).done) {
    for (const time of new Set(orphans.map(({ event }) => event.createdAt)))
      await firsts.read(storedMatches(store, { ...sealed, since: time, until: time }));
  }

  const linksOf = ({ event, emitter, from, isReduced }: (typeof claims)[number]): Link[] => {
    const emitted = emitter && firsts.get(hashOf(event), emitter);
    if (emitted) return [{ source: emitted }];
    const source = from && firsts.get(from);
    return [
      ...(emitter ? [{ source: new StandIn(event, { id: event.id, protocol: 'aether', pubkey: emitter }) }] : []),
      ...(source ? [{ source, isReduced }] : []),
    ];
  };
  return new Map(claims.map((claim) => [claim.event, linksOf(claim)]));
}
