import { type Filter, matches, matchesAny } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import { warnOnce } from '../files/warn-once.js';
import { VerificationError } from './errors.js';

/** Verified events, for one reader. Leaving a `for await` loop closes it. */
export interface Subscription extends AsyncIterable<EventRecord>, AsyncDisposable {
  /** Pass it as `after` to go on from the last event read. Undefined until newest-first history has been read. */
  readonly cursor: string | undefined;
  /** Whether the reader is past the stored events. */
  readonly live: boolean;
  /** Resolves once the relay sends no more. The loop ends when it has read what was sent before. */
  drain(): Promise<void>;
  close(): void;
}

/** Without an event, it marks the end of the stored ones. */
export interface Arrival {
  readonly event?: EventRecord;
  readonly cursor?: string | undefined;
  readonly attempt?: number | undefined;
}

export interface InboxOptions {
  readonly id: string;
  readonly filters: readonly Filter[];
  readonly after?: string | undefined;
  readonly skip?: (id: string) => boolean;
  readonly onSkip?: () => void;
  readonly onLive?: () => void;
  readonly storedOnly: boolean;
  /** With this many stored events, the relay may have left out more than the filters asked it to. */
  readonly cutOffAt: number;
  /** Called when the queue has shrunk or the reader has begun to wait. */
  onRead(): void;
  /** Resolves once the relay sends no more, and never rejects. */
  onDrain(): Promise<void>;
  onClose(): void;
}

export const TWO_READERS = 'two loops are reading one subscription, and one of them will starve; subscribe for each';
export const READ_AGAIN = 'a subscription ends when its for await loop is left, so another loop over it gets nothing';

export function checkGenuine(event: EventRecord): void {
  if (event.hasValidId() && event.hasValidSignature()) return;
  throw new VerificationError(`the relay sent a forged event, ${event.id}`);
}

export class Inbox implements Subscription {
  cursor: string | undefined;
  live = false;
  queuedBytes = 0;
  /** In a durable group, that of the last event read. */
  attempt = 1;
  #draining: Promise<void> | undefined;
  #queue: Arrival[] = [];
  #wake: (() => void) | undefined;
  #ended = false;
  #wasLeft = false;
  #storedCount = 0;
  #error: Error | undefined;

  constructor(readonly options: InboxOptions) {
    this.cursor = options.after;
  }

  get id(): string {
    return this.options.id;
  }

  get wasDrained(): boolean {
    return this.#draining !== undefined;
  }

  get starved(): boolean {
    return this.#wake !== undefined;
  }

  push(arrival: Arrival): void {
    this.#queue.push(arrival);
    this.queuedBytes += arrival.event?.bytes.length ?? 0;
    this.#wakeReader();
  }

  /** The reader still gets what is queued, and then the error. */
  end(error?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    this.options.onClose();
    this.#wakeReader();
  }

  async drain(): Promise<void> {
    if (!this.#ended) this.#draining ??= this.options.onDrain().then(() => this.end());
    await this.#draining;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  close(error?: Error): void {
    this.#queue = [];
    this.end(error);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<EventRecord> {
    if (this.#wasLeft) warnOnce(READ_AGAIN);
    try {
      while (this.#queue.length > 0 || !this.#ended) {
        const arrival = this.#queue.shift();
        if (!arrival) {
          if (this.#wake) warnOnce(TWO_READERS);
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
            this.options.onRead();
          });
          continue;
        }
        const { event, cursor, attempt = 1 } = arrival;
        this.attempt = attempt;
        const wanted = event !== undefined && !this.options.skip?.(event.id) && this.#verify(event);
        if (!this.live) this.#countStored(event);
        if (this.live || this.options.after !== undefined) this.cursor = cursor ?? this.cursor;
        this.queuedBytes -= event?.bytes.length ?? 0;
        this.options.onRead();
        if (wanted) yield event;
        else if (event) this.options.onSkip?.();
        if (event) continue;
        if (this.options.storedOnly) return;
        this.options.onLive?.();
      }
      if (this.#error) throw this.#error;
    } finally {
      this.#wasLeft = true;
      this.close();
    }
  }

  #countStored(event: EventRecord | undefined): void {
    if (event) this.#storedCount++;
    else this.live = true;
    const { cutOffAt } = this.options;
    if (event || this.#storedCount < cutOffAt) return;
    warnOnce(
      `a subscription began with the relay's limit of ${cutOffAt} stored events, and older ones may be missing; ` +
        'pool.subscribe(filters, { everything: true }) reads them all',
    );
  }

  /**
   * False for an event that lacks only the words searched for. What is a letter depends on the version of Unicode, so
   * an honest relay may differ, and a stranger's event must not end the subscription.
   */
  #verify(event: EventRecord): boolean {
    checkGenuine(event);
    const { filters } = this.options;
    if (matchesAny(filters, event)) return true;
    if (filters.some((filter) => matches({ ...filter, search: undefined }, event))) return false;
    throw new VerificationError(`the relay sent an event that matches no filter, ${event.id}`);
  }

  #wakeReader(): void {
    this.#wake?.();
    this.#wake = undefined;
  }
}
