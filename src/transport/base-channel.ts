import { concat } from '../event/bytes/bytes.js';
import type { Channel, ChannelListener, Transport } from './channel.js';

/** A closing channel is cut off after one such period in which its queue has not shrunk, and after five at most. */
const CLOSE_GRACE_MS = 2000;
const MAX_GRACE_PERIODS = 5;

/** The life cycle that every transport shares: who is told what, and in which order. */
export abstract class BaseChannel implements Channel {
  #listener: ChannelListener | undefined;
  #state: 'open' | 'closing' | 'closed' = 'open';
  #paused = false;
  #peerEnded = false;
  #endReported = false;
  #error: Error | undefined;
  #graceTimer: NodeJS.Timeout | undefined;
  #resolveFinished!: () => void;
  /** Resolves once the channel has closed, whether or not anyone listens. */
  readonly finished = new Promise<void>((resolve) => {
    this.#resolveFinished = resolve;
  });

  constructor(
    readonly transport: Transport,
    readonly address: string,
  ) {}

  abstract readonly buffered: number;
  protected abstract send(bytes: Uint8Array, text: boolean): void;
  /** `reading` may have changed. */
  protected abstract updateFlow(): void;
  /** Tells the peer, after what is queued, that nothing follows. */
  protected abstract sendEnd(): void;
  protected abstract abort(): void;

  get open(): boolean {
    return this.#state === 'open';
  }

  /** A closing channel reads and discards, because the peer's goodbye comes after its data. */
  protected get reading(): boolean {
    return this.open ? this.#listener !== undefined && !this.#paused : this.#state === 'closing';
  }

  protected get peerEnded(): boolean {
    return this.#peerEnded;
  }

  listen(listener: ChannelListener): void {
    this.#listener = listener;
    if (this.#state === 'closed') this.#reportClosed(listener);
    else this.#flowChanged();
  }

  write(bytes: Uint8Array, text = false): void {
    if (this.open) this.send(bytes, text);
  }

  writeCopy(bytes: Uint8Array, text = false): void {
    this.write(concat([bytes]), text);
  }

  writeParts(parts: readonly Uint8Array[], text = false): void {
    this.write(concat(parts), text);
  }

  pause(): void {
    this.#paused = true;
    this.updateFlow();
  }

  resume(): void {
    this.#paused = false;
    this.#flowChanged();
  }

  close(): void {
    if (!this.open) return;
    this.#state = 'closing';
    this.sendEnd();
    this.updateFlow();
    this.#allowGrace(MAX_GRACE_PERIODS);
  }

  destroy(error?: Error): void {
    if (this.#state === 'closed') return;
    this.finish(error);
    this.abort();
  }

  protected deliver(bytes: Uint8Array): void {
    if (this.open) this.#listener?.data(bytes);
  }

  protected drained(): void {
    if (this.open) this.#listener?.drain();
  }

  protected receivedEnd(): void {
    this.#peerEnded = true;
    this.#reportEnd();
  }

  protected finish(error?: Error): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#error = error;
    clearTimeout(this.#graceTimer);
    if (this.#listener) this.#reportClosed(this.#listener);
    this.#resolveFinished();
  }

  #flowChanged(): void {
    this.updateFlow();
    if (this.#peerEnded) queueMicrotask(() => this.#reportEnd());
  }

  #reportEnd(): void {
    if (this.#endReported || !this.open || !this.reading) return;
    this.#endReported = true;
    this.#listener?.end();
  }

  /** Deferred, so that a listener is never re-entered from its own call. */
  #reportClosed(listener: ChannelListener): void {
    queueMicrotask(() => listener.closed(this.#error));
  }

  #allowGrace(periods: number): void {
    const before = this.buffered;
    this.#graceTimer = setTimeout(() => {
      if (this.buffered === 0 && before === 0) this.destroy();
      else if (this.buffered < before && periods > 1) this.#allowGrace(periods - 1);
      else this.destroy(new Error('the peer did not read what was left to send'));
    }, CLOSE_GRACE_MS);
  }
}

/** Destroys the channels that are still open, and waits for those that are closing. */
export async function settleChannels(channels: Iterable<BaseChannel>): Promise<void> {
  const all = [...channels];
  for (const channel of all) if (channel.open) channel.destroy();
  await Promise.all(all.map((channel) => channel.finished));
}
