import { BaseChannel } from '../../base-channel.js';
import { SendQueue } from '../../send-queue.js';
import type { ConnectionAddress } from '../server.js';
import { CREDIT_BYTES, SIGNAL, type SignalWriter, WINDOW_BYTES } from './pipe.js';

/** The child stops reading a stream once the window is full, which one read may overshoot. */
const MAX_UNCREDITED_BYTES = 2 * WINDOW_BYTES;
/** Smaller pieces are joined while they are held, since each costs far more than its bytes. */
const SMALL_PIECE_BYTES = 4096;

/** The relay's end of the socket to its child. */
export interface PipeEnd {
  readonly signals: SignalWriter;
  /** Whether the socket has room. If not, the channel's `pump` is called once it has. */
  hasRoomFor(channel: PipedChannel): boolean;
}

/** A QUIC stream of the child process, as the relay sees it. */
export class PipedChannel extends BaseChannel {
  readonly #queue = new SendQueue();
  #credit = WINDOW_BYTES;
  #end: 'none' | 'queued' | 'sent' = 'none';
  /** What came while nobody was reading, and whether the end is behind it. */
  readonly #held: Uint8Array[] = [];
  #heldEnd = false;
  /** Bytes that have come since credit was last given for them, and how many of those have been read. */
  #uncredited = 0;
  #consumed = 0;

  constructor(
    private readonly pipe: PipeEnd,
    private readonly id: number,
    readonly connection: ConnectionAddress,
  ) {
    super('quic', connection.host);
  }

  get buffered(): number {
    return this.#queue.bytes;
  }

  /** Throws where the child breaks the rules. */
  receive(signal: number, payload: Buffer): void {
    if (signal === SIGNAL.data) this.#receiveData(payload);
    else if (signal === SIGNAL.credit) {
      this.#credit += Number(payload.toString());
      if (!(this.#credit >= 0 && this.#credit <= WINDOW_BYTES)) throw new Error('it gave credit that was not owed');
      this.pump();
    } else if (signal === SIGNAL.end) {
      this.#heldEnd = true;
      this.#releaseHeld();
    } else if (signal === SIGNAL.closed) this.finish(payload.length > 0 ? new Error(payload.toString()) : undefined);
    else throw new Error(`it sent the unknown signal ${signal}`);
  }

  override writeCopy(bytes: Uint8Array): void {
    const taken = this.open && this.buffered === 0 ? this.#pass(bytes) : 0;
    if (taken < bytes.length) super.writeCopy(bytes.subarray(taken));
  }

  pump(): void {
    const hadQueue = this.buffered > 0;
    this.#queue.offer((part) => this.#pass(part));
    if (this.buffered > 0) return;
    if (this.#end === 'queued') {
      this.#end = 'sent';
      this.pipe.signals.send(SIGNAL.end, this.id);
    }
    if (hadQueue) this.drained();
  }

  protected send(bytes: Uint8Array): void {
    if (this.buffered === 0) process.nextTick(() => this.pump());
    this.#queue.add(bytes);
  }

  protected updateFlow(): void {
    if (this.reading && this.#held.length > 0) queueMicrotask(() => this.#releaseHeld());
  }

  protected sendEnd(): void {
    this.#end = 'queued';
    this.pump();
  }

  protected abort(): void {
    this.pipe.signals.send(SIGNAL.closed, this.id);
  }

  protected override finish(error?: Error): void {
    this.#queue.clear();
    this.#held.length = 0;
    super.finish(error);
  }

  /** Returns how many of the bytes went to the child. */
  #pass(bytes: Uint8Array): number {
    if (this.#credit === 0 || !this.pipe.hasRoomFor(this)) return 0;
    const part = bytes.length > this.#credit ? bytes.subarray(0, this.#credit) : bytes;
    this.#credit -= part.length;
    this.pipe.signals.send(SIGNAL.data, this.id, part);
    return part.length;
  }

  #receiveData(bytes: Buffer): void {
    this.#uncredited += bytes.length;
    if (bytes.length === 0 || this.#uncredited > MAX_UNCREDITED_BYTES) throw new Error('it sent data without credit');
    if (this.reading && this.#held.length === 0) this.#consume(bytes);
    else {
      const small = (this.#held.at(-1)?.length ?? Infinity) < SMALL_PIECE_BYTES;
      this.#held.push(Buffer.concat([...(small ? this.#held.splice(-1) : []), bytes]));
    }
  }

  #releaseHeld(): void {
    while (this.reading && this.#held.length > 0) this.#consume(this.#held.shift() as Uint8Array);
    if (this.#heldEnd && this.#held.length === 0) this.receivedEnd();
  }

  #consume(bytes: Uint8Array): void {
    this.#consumed += bytes.length;
    this.deliver(bytes);
    if (this.#consumed < CREDIT_BYTES) return;
    this.pipe.signals.send(SIGNAL.credit, this.id, String(this.#consumed));
    this.#uncredited -= this.#consumed;
    this.#consumed = 0;
  }
}
