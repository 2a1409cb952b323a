// What the kinds of copy have in common.
import type { Filter } from '../../event/filter/filter.js';
import { EventRecord } from '../../event/record.js';
import type { ProtocolRules } from '../../event/rules.js';
import { queryPages, type Store } from '../store.js';

export type Shelf = Pick<Store, 'query' | 'readState'>;
export type Identity = Pick<EventRecord, 'id' | 'pubkey' | 'protocol'>;

/** One step from a copy towards what it was made from. */
export interface Link {
  readonly source: EventRecord;
  /** The copy has less in it than its source, on purpose. */
  readonly isReduced?: boolean;
}

/** A copy under its source's id and author, for a source that is not here, or whose content is beside the point. */
export class StandIn extends EventRecord {
  constructor(
    private readonly copy: EventRecord,
    private readonly identity: Identity,
  ) {
    super(copy.bytes);
    const { id, pubkey, protocol } = identity;
    // Not the source itself, which may be large.
    Object.assign(this, { protocol, identity: { id, pubkey, protocol } });
  }

  override get id(): string {
    return this.identity.id;
  }

  override get pubkey(): string {
    return this.identity.pubkey;
  }

  override get rules(): ProtocolRules {
    return this.copy.rules;
  }
}

const PAGE_EVENTS = 1000;
/** Anyone can publish events with the tags that are looked for, and must not make every read of a copy slow. */
const MAX_EVENTS_READ = 20_000;

/** `now` is 0 to include what has expired. */
export async function* storedMatches(
  store: Shelf,
  filter: Omit<Filter, 'limit'>,
  now = 0,
  most = MAX_EVENTS_READ,
): AsyncGenerator<EventRecord> {
  const request = { filter: { ...filter, limit: Infinity }, limit: PAGE_EVENTS, upTo: Number.MAX_SAFE_INTEGER, now };
  let left = most;
  for await (const page of queryPages(store, request)) {
    yield* page;
    left -= page.length;
    if (left <= 0) return;
  }
}
