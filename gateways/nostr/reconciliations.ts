// NIP-77, the relay's side.
import { isHex } from '../../src/event/bytes/bytes.js';
import { RelayError } from '../../src/event/errors.js';
import type { Filter } from '../../src/event/filter/filter.js';
import type { Peer } from '../../src/relay/peer.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { ItemSet, reconcile } from '../../src/wire/negentropy.js';

const ITEM_BYTES = 72;
const [MAX_ITEMS, MAX_ITEMS_IN_ALL] = [1_000_000, 3_000_000];
const MAX_OPEN = 8;
const IDLE_MS = 60_000;

/** The items that all connections together hold. */
export interface ItemBudget {
  held: number;
}

interface Open {
  items?: ItemSet;
  count: number;
  readonly timer: NodeJS.Timeout;
}

function bytesOf(hex: unknown): Buffer {
  if (typeof hex !== 'string' || !isHex(hex.toLowerCase())) throw invalidMessage('a negentropy message must be hex');
  return Buffer.from(hex, 'hex');
}

/** One connection's. They hold only what it may read. */
export class Reconciliations {
  readonly #open = new Map<string, Open>();

  constructor(
    private readonly peer: Peer,
    private readonly budget: ItemBudget,
    private readonly answer: (id: string, messageOrError: unknown) => void,
  ) {}

  async open(id: string, filter: Filter, hex: unknown): Promise<void> {
    const message = bytesOf(hex);
    if (this.#open.size >= MAX_OPEN)
      throw new RelayError('blocked', `a connection may have ${MAX_OPEN} reconciliations open`);
    const timer = setTimeout(
      () => this.fail(id, new RelayError('blocked', `no message came for ${IDLE_MS} ms`, { reason: 'closed' })),
      IDLE_MS,
    ).unref();
    const open: Open = { count: 0, timer };
    this.#open.set(id, open);
    const isOpen = (): boolean => this.#open.get(id) === open;
    try {
      open.items = await ItemSet.of(this.peer.query([filter]), (count) => {
        if (!isOpen()) throw new Error('it was closed');
        this.peer.account.take(count * ITEM_BYTES);
        open.count += count;
        this.budget.held += count;
        if (open.count > MAX_ITEMS)
          throw new RelayError('blocked', `this query has over ${MAX_ITEMS} events; narrow it by time`);
        if (this.budget.held > MAX_ITEMS_IN_ALL)
          throw new RelayError('rate_limited', 'the relay is reconciling all that it can');
      });
      if (isOpen()) this.answer(id, reconcile(open.items, message));
    } catch (error) {
      if (isOpen()) this.fail(id, error);
    }
  }

  receive(id: string, hex: unknown): void {
    const open = this.#open.get(id);
    if (!open?.items)
      throw new RelayError('blocked', 'there is no such reconciliation, or it has not answered yet', {
        reason: 'closed',
      });
    this.peer.admitRequest();
    this.peer.admitReader();
    open.timer.refresh();
    this.answer(id, reconcile(open.items, bytesOf(hex)));
  }

  fail(id: string, error: unknown): void {
    this.close(id);
    this.answer(id, error);
  }

  close(id: string): void {
    const open = this.#open.get(id);
    clearTimeout(open?.timer);
    this.budget.held -= open?.count ?? 0;
    this.peer.account.change(-ITEM_BYTES * (open?.count ?? 0));
    this.#open.delete(id);
  }

  closeAll(): void {
    for (const id of this.#open.keys()) this.close(id);
  }
}
