import { shareClass } from '../../event/across-copies.js';
import { deletes, deletionTargets, isDeletable } from '../../event/deletion.js';
import { type Filter, matchesAny } from '../../event/filter/filter.js';
import { type EventRecord, newestFirst, rulesOf } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { checkedFilters, type EventFilter, type Filters, readFilters } from '../filters.js';
import { type SignedEvent, signedEvent } from '../input/events.js';
import { hexOf } from '../input/keys.js';
import { optionReader } from '../input/options.js';
import { callback, wrong } from '../input/values.js';
import { type Deadline, MAX_TIMER_MS, PATIENCE, type Patience, patiently } from '../patience.js';
import type { PoolSubscription } from '../pool/merged.js';
import { checkedPool, type Pool } from '../pool/pool.js';
import { Successors } from './successors.js';

/** Why an address has left a view: its newest version does not match the filters, has expired or was deleted. */
export type Removal = 'unmatched' | 'expired' | 'deleted';
export type ViewListener = (newest: EventRecord, removal?: Removal) => void;

/** An address's newest version. It is kept after its removal, so that an older one cannot come back. */
interface Entry {
  readonly event: EventRecord;
  removal?: Removal | undefined;
  expiry?: ReturnType<typeof setTimeout>;
}

const readWatchOptions = optionReader<Deadline>('StateView.watch', PATIENCE);

function canHoldState({ protocols, kinds }: Filter): boolean {
  const replaces = (kind: number): boolean =>
    protocols.some((protocol) => ['replaceable', 'parameterized'].includes(rulesOf(protocol).policy(kind)));
  return [...(kinds ?? [10_000])].some(replaces);
}

/** The newest version of each replaceable event that it has been shown, whatever the order (Aether §7). */
export class StateView {
  readonly #byAddress = new Map<string, Entry>();
  /** The entries that a request may delete. */
  readonly #byId = new Map<string, Entry>();
  readonly #listeners = new Set<ViewListener>();
  #subscription: PoolSubscription | undefined;
  #successors: Successors | undefined;
  #filters: readonly Filter[] = [];
  #isReady = false;
  /** Why it is no longer kept current, if every relay has refused it. */
  error: Error | undefined;

  constructor(...mistaken: never[]) {
    if (mistaken.length > 0) throw new TypeError('a view of a pool comes from await StateView.watch(pool, filters)');
  }

  /** Resolves once it holds what is stored, and keeps it current from then on. */
  static async watch(pool: Pool, given: Filters, patience?: Patience): Promise<StateView> {
    const filters = readFilters(given);
    if (!checkedFilters(filters).some(canHoldState))
      warnOnce('a StateView holds only replaceable kinds, 10000 to 19999 and 30000 to 39999, so this one stays empty');
    return StateView.open(checkedPool(pool), filters, readWatchOptions(patience), true);
  }

  /** @internal */
  static async open(
    pool: Pool,
    filters: readonly EventFilter[],
    patience: Deadline,
    followsAddresses = false,
  ): Promise<StateView> {
    const view = new StateView();
    const deadline = pool.deadline(patience);
    const subscription = await pool.subscribe(filters, { ...deadline, everything: true });
    const fail = (error: Error): void => {
      view.error = error;
      if (view.#isReady && !deadline.signal?.aborted) warnOnce(`a StateView is no longer current: ${error.message}`);
    };
    view.#subscription = subscription;
    view.#filters = checkedFilters(filters);
    if (followsAddresses)
      view.#successors = new Successors(pool, view.#filters, (event) => view.#takeSuccessor(event), fail);
    void (async (): Promise<void> => {
      for await (const event of subscription) view.apply(event);
    })()
      .catch(fail)
      .finally(() => view.close());
    const caughtUp = subscription.caughtUp.then(() => {
      view.#isReady = true;
      const following = view.#successors?.catchUp();
      // One relay keeps only the newest version, but of several one may be behind.
      return pool.relays.length > 1 ? following : undefined;
    });
    await patiently(caughtUp, deadline, () => view.close());
    return view;
  }

  /** How many relays' stored events it holds. One that was down counts once it is back and has been read. */
  get relaysRead(): number {
    return this.#subscription?.relaysRead ?? 0;
  }

  /** The current versions, but for those that have expired. */
  get events(): EventRecord[] {
    const now = Date.now();
    const entries = [...this.#byAddress.values()];
    return entries.filter(({ event, removal }) => !removal && !event.isExpired(now)).map(({ event }) => event);
  }

  /** `parameter` is the `d` tag's value, for kinds 30000 to 39999. */
  get(pubkey: string, kind: number, parameter = ''): EventRecord | undefined {
    if (kind === undefined) throw wrong("view.get's second argument", 'the kind', kind);
    const author = hexOf(pubkey);
    if (author === undefined) warnOnce('view.get finds nothing unless it is given a whole public key');
    const of = (protocol: string): Entry | undefined =>
      this.#byAddress.get(`${protocol}:${kind}:${author}:${parameter}`);
    const entry = of('aether') ?? of('nostr');
    return entry?.removal || entry?.event.isExpired(Date.now()) ? undefined : entry?.event;
  }

  /** Takes a verified event, and returns whether it is now the current version. */
  apply(event: SignedEvent): boolean {
    return this.#take(signedEvent(event));
  }

  /** `listener` gets an address's newest version, and why, if that has left the view. Returns how to stop listening. */
  onChange(listener: ViewListener): () => void {
    this.#listeners.add(callback(listener, 'the listener'));
    return () => this.#listeners.delete(listener);
  }

  close(): void {
    this.#subscription?.close();
    this.#successors?.close();
    for (const { expiry } of this.#byAddress.values()) clearTimeout(expiry);
  }

  #take(event: EventRecord, matches = true): boolean {
    const { address } = event;
    const earlier = address === undefined ? undefined : this.#byAddress.get(address);
    if (address === undefined || (earlier && newestFirst(earlier.event, event) <= 0)) return false;
    clearTimeout(earlier?.expiry);
    const removal = !matches ? 'unmatched' : event.isExpired(Date.now()) ? 'expired' : undefined;
    const entry: Entry = { event, removal };
    if (earlier) this.#byId.delete(earlier.event.id);
    if (isDeletable(event)) this.#byId.set(event.id, entry);
    this.#byAddress.set(address, entry);
    if (!earlier) this.#successors?.add(event);
    if (!earlier && this.#isReady) void this.#successors?.catchUp();
    if (!removal || !earlier?.removal) this.#tell(entry);
    if (!removal && event.expiresAt !== 0) this.#awaitExpiry(entry);
    return true;
  }

  #takeSuccessor(event: EventRecord): void {
    if (this.#byAddress.has(event.address ?? '')) this.#take(event, matchesAny(this.#filters, event));
    const { ids = [], addresses = [] } = deletionTargets(event) ?? {};
    const named = [...[...ids].map((id) => this.#byId.get(id)), ...[...addresses].map((at) => this.#byAddress.get(at))];
    for (const entry of named) if (entry && deletes(event, entry.event)) this.#remove(entry, 'deleted');
  }

  #awaitExpiry(entry: Entry): void {
    const leftMs = entry.event.expiresAt - Date.now();
    if (leftMs <= 0) {
      this.#remove(entry, 'expired');
      return;
    }
    entry.expiry = setTimeout(() => this.#awaitExpiry(entry), Math.min(leftMs, MAX_TIMER_MS));
    // A browser's timer is a number.
    entry.expiry.unref?.();
  }

  #remove(entry: Entry, removal: Removal): void {
    if (entry.removal) return;
    clearTimeout(entry.expiry);
    entry.removal = removal;
    this.#tell(entry);
  }

  /** Apart, so that a listener that throws is reported like any other fault of the program's, and stops nothing here. */
  #tell({ event, removal }: Entry): void {
    for (const listener of this.#listeners)
      queueMicrotask(() => (removal ? listener(event, removal) : listener(event)));
  }
}
shareClass(StateView, 'StateView');
