// A relay sends only what matches a filter, so a view's own filters never show that a version has given way to one
// that does not match. This asks by address instead.
import { isDeletable, NOSTR_DELETION_KIND } from '../../event/deletion.js';
import type { Filter } from '../../event/filter/filter.js';
import { type EventRecord, newestFirst, rulesOf } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { ConnectionError } from '../errors.js';
import type { EventFilter } from '../filters.js';
import type { PoolSubscription } from '../pool/merged.js';
import type { Pool } from '../pool/pool.js';

/** A subscription has up to four lists of authors or parameters, and a relay allows it 20,000 values. */
const MAX_LISTED = 4000;

interface Batch {
  readonly events: readonly EventRecord[];
  readonly subscription: PoolSubscription;
}

/** Whether a version that these filters match can give way to one that they do not. */
function canMissVersions(filters: readonly Filter[]): boolean {
  return filters.some(({ kinds, ids, tags, until, search }) => {
    const isByParameter = kinds && [...kinds].every((kind) => rulesOf('aether').policy(kind) === 'parameterized');
    const narrowingTags = [...(tags?.keys() ?? [])].filter((key) => key !== 'd' || !isByParameter);
    return narrowingTags.length > 0 || (ids ?? until ?? search) !== undefined;
  });
}

function parameterOf(event: EventRecord): string {
  return event.policy === 'parameterized' ? (firstTagValue(event.tags, 'd') ?? '') : '';
}

/** Undefined, which matches anything, where there are too many. */
function distinct<Value>(events: readonly EventRecord[], pick: (event: EventRecord) => Value): Value[] | undefined {
  const values = new Set(events.map(pick));
  return values.size > MAX_LISTED ? undefined : [...values];
}

/** It may match other addresses too. */
function filterFor(events: readonly EventRecord[], more: EventFilter = {}): EventFilter[] {
  const filter = {
    protocols: distinct(events, ({ protocol }) => protocol),
    kinds: distinct(events, ({ kind }) => kind),
    authors: distinct(events, ({ pubkey }) => pubkey),
  };
  return events.length > 0 ? [{ ...filter, ...more }] : [];
}

function versionFilters(events: readonly EventRecord[]): EventFilter[] {
  const [named, unnamed] = [events.filter(parameterOf), events.filter((event) => !parameterOf(event))];
  const parameters = distinct(named, parameterOf);
  return [...filterFor(named, { tags: parameters && { d: parameters } }), ...filterFor(unnamed)];
}

function deletionFilters(events: readonly EventRecord[]): EventFilter[] {
  const deletable = events.filter(isDeletable).sort(newestFirst);
  return filterFor(deletable, { kinds: [NOSTR_DELETION_KIND], since: deletable.at(-1)?.createdAt });
}

/**
 * Reads the stored and the later versions of addresses, and requests to delete them. Each new batch takes in those
 * that are less than twice its size, so a thousand addresses need ten subscriptions at most.
 */
export class Successors {
  #waiting: EventRecord[] = [];
  readonly #batches: Batch[] = [];
  readonly #closing = new AbortController();
  readonly #followsVersions: boolean;
  #following: Promise<void> | undefined;

  constructor(
    private readonly pool: Pool,
    filters: readonly Filter[],
    private readonly onEvent: (event: EventRecord) => void,
    private readonly onError: (error: Error) => void,
  ) {
    this.#followsVersions = canMissVersions(filters);
  }

  /** Its address is followed from the next `catchUp` on. */
  add(event: EventRecord): void {
    if (this.#followsVersions || isDeletable(event)) this.#waiting.push(event);
  }

  /** Resolves once all that is stored of the added addresses has been read. It never rejects. */
  async catchUp(): Promise<void> {
    if (this.#waiting.length > 0) this.#following ??= this.#followWaiting().catch((error: Error) => this.#fail(error));
    await this.#following;
  }

  close(): void {
    this.#closing.abort();
  }

  async #followWaiting(): Promise<void> {
    try {
      // Those that come in the same turn share a batch.
      await new Promise((resolve) => setTimeout(resolve));
      while (this.#waiting.length > 0) await this.#follow(this.#takeBatch());
    } finally {
      this.#following = undefined;
    }
  }

  #takeBatch(): EventRecord[] {
    let events = this.#waiting.splice(0);
    for (let last = this.#batches.at(-1); last; last = this.#batches.at(-1)) {
      if (last.events.length >= 2 * events.length && events.length <= MAX_LISTED) break;
      this.#batches.pop();
      last.subscription.close();
      events = events.concat(last.events);
    }
    return events;
  }

  async #follow(events: readonly EventRecord[]): Promise<void> {
    const options = { everything: true, signal: this.#closing.signal, timeoutMs: Infinity };
    const filters = [...(this.#followsVersions ? versionFilters(events) : []), ...deletionFilters(events)];
    const subscription = await this.pool.subscribe(filters, options);
    this.#batches.push({ events, subscription });
    void (async (): Promise<void> => {
      for await (const event of subscription) this.onEvent(event);
    })().catch((error: Error) => this.#fail(error));
    await subscription.caughtUp;
  }

  /** A pool connects again after any loss, so a ConnectionError means that it was closed. */
  #fail(error: Error): void {
    if (!this.#closing.signal.aborted && !(error instanceof ConnectionError)) this.onError(error);
  }
}
