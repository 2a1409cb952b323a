// From a cosigned carrier, a reduced copy, a receptor's output or a hop's record to what it was made from.
import { LRUCache } from 'lru-cache';
import { COPY_NOTE, HOP_KIND } from '../../event/aether/carrier-kinds.js';
import { carrierHash, type Hashed } from '../../event/aether/content-refs.js';
import { isCarrierOrHop } from '../../event/copies.js';
import { contentJson } from '../../event/json/content.js';
import { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { pubkeyOf } from '../../files/typed-keys.js';
import { CarrierSources, hashOf } from './carrier-sources.js';
import { type Link, type Shelf, StandIn } from './links.js';

/** Of the sources that one lookup keeps whole. */
const MAX_SOURCE_BYTES = 32 * 1024 * 1024;
/** More than a sound carrier's tags can take. */
const MAX_OUTLINE_BYTES = 128 * 1024;

const genuineEvents = new LRUCache<string, boolean>({ max: 10_000 });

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

/** A source without its content. A rule that asks for that fails, and so counts against the copy. */
class Outline extends EventRecord {
  readonly provenance: Provenance;
  readonly #size: number;

  constructor(event: EventRecord) {
    super(Uint8Array.from(event.bytes.subarray(0, event.contentAt)), event.seq);
    [this.provenance, this.#size] = [provenanceOf(event), event.size];
  }

  override get size(): number {
    return this.#size;
  }

  override get content(): never {
    throw new Error('the sources of these copies are too large to be looked into at once');
  }
}

export function provenanceOf(event: EventRecord): Provenance {
  if (event instanceof Outline) return event.provenance;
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

/** Whether its content has the hash in its tag, and its emitter published it. */
function isGenuine(event: EventRecord): boolean {
  const check = (): boolean => {
    try {
      const content = contentJson(event) as Hashed & Unchecked;
      return (
        pubkeyOf(String(content.provenance.emitter?.id)) === event.pubkey && carrierHash(content) === hashOf(event)
      );
    } catch {
      return false;
    }
  };
  const answer = genuineEvents.get(event.id) ?? check();
  genuineEvents.set(event.id, answer);
  return answer;
}

export async function carrierLinks(
  store: Shelf,
  events: readonly EventRecord[],
): Promise<Map<EventRecord, Link[] | 'gone'>> {
  const claims = events.filter(isCarrierOrHop).map((event) => ({ event, ...provenanceOf(event) }));
  const sought = claims.flatMap(({ event, emitter, from }) => [
    ...(emitter ? [{ hash: hashOf(event), author: emitter }] : []),
    ...(from ? [{ hash: from }] : []),
  ]);
  if (sought.length === 0) return new Map();

  // A copy gives its source's hash away, so what was stored after it has to prove that it is that source.
  const firstCopies = new Map<string | undefined, number>();
  const placeOf = ({ seq }: EventRecord): number => seq || Infinity;
  for (const { event, from } of claims)
    firstCopies.set(from, Math.min(placeOf(event), firstCopies.get(from) ?? Infinity));
  let bytes = 0;
  const sources = new CarrierSources(store, sought, (event, seq) => {
    const isLate = seq >= (firstCopies.get(hashOf(event)) ?? Infinity);
    bytes += event.size;
    const fits = bytes <= MAX_SOURCE_BYTES;
    return {
      source: fits ? event : event.contentAt <= MAX_OUTLINE_BYTES ? new Outline(event) : undefined,
      countsAfter: isLate && !isGenuine(event) ? seq : 0,
    };
  });
  await sources.read();
  const orphans = claims.filter(({ from, isReduced }) => isReduced && from && !sources.get({ hash: from }));
  await sources.readSealedAt(new Set(orphans.map(({ event }) => event.createdAt)));

  const linksOf = ({ event, emitter, from, isReduced }: (typeof claims)[number]): Link[] | 'gone' => {
    const emitted = emitter && sources.get({ hash: hashOf(event), author: emitter });
    if (emitted) return emitted.source ? [{ source: emitted.source }] : 'gone';
    const links = emitter
      ? [{ source: new StandIn(event, { id: event.id, protocol: 'aether', pubkey: emitter }) }]
      : [];
    const found = from && sources.get({ hash: from });
    if (!found || placeOf(event) <= found.countsAfter) return links;
    return found.source ? [...links, { source: found.source, isReduced }] : 'gone';
  };
  return new Map(claims.map((claim) => [claim.event, linksOf(claim)]));
}
