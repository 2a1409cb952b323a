import { messageOf } from '../../event/errors.js';
import { BaseChannel } from '../base-channel.js';
import { SendQueue } from '../send-queue.js';
import type { Connection } from './binding.js';
import { helloLength } from './early-data.js';

const NOTHING = new Uint8Array(0);
/** quiche's `Shutdown.Read` and `Shutdown.Write`. */
const DIRECTIONS = [0, 1];
/** Shared by all streams. */
const scratch = Buffer.allocUnsafeSlow(256 * 1024);

/** What a stream asks of its connection. */
export interface StreamHost {
  /** Asks for a tick, in which the connection calls `read` and `pump`. */
  wake(): void;
  /** Sends at once what quiche has been given. */
  flush(): void;
  /** Whether these bytes need not wait for the tick. */
  takesAtOnce(bytes: Uint8Array): boolean;
  /** Gives quiche as much as pacing, flow and congestion control allow, and returns how much that was. */
  offer(id: number, bytes: Uint8Array): number;
}

/** One bidirectional stream. */
export class QuicStream extends BaseChannel {
  /** Called when some of the queue has left, where `drain` waits for all of it. */
  onProgress: (() => void) | undefined;
  /** What came as early data behind the HELLO. */
  #unproven: [bytes: Uint8Array, last: boolean] | undefined;
  readonly #queue = new SendQueue();
  #end: 'none' | 'queued' | 'sent' = 'none';

  constructor(
    private readonly connection: Connection,
    private readonly id: number,
    address: string,
    private readonly host: StreamHost,
  ) {
    super('quic', address);
  }

  get buffered(): number {
    return this.#queue.bytes;
  }

  /** What a paused stream leaves with quiche earns the peer no credit, which is what holds it back. */
  read(): void {
    while (this.reading && !this.peerEnded) {
      const held = this.#unproven;
      this.#unproven = undefined;
      const result = held ?? this.#receive();
      if (!result) return;
      const [bytes, last] = result;
      if (bytes.length > 0) this.deliver(bytes);
      if (last) this.receivedEnd();
      if (!held && bytes.length < scratch.length) return;
    }
  }

  /** Called once, before the handshake has ended. Anyone could be replaying this, so only a HELLO is passed on. */
  readEarly(): void {
    const result = this.reading ? this.#receive() : undefined;
    if (!result) return;
    const [bytes, last] = result;
    const harmless = helloLength(bytes);
    this.#unproven = [Buffer.from(bytes.subarray(harmless)), last];
    if (harmless > 0) this.deliver(bytes.subarray(0, harmless));
  }

  /** Called in each tick after the handshake. Offers the queue, and returns whether there may be news to send. */
  pump(): boolean {
    if (this.#unproven) this.read();
    const before = this.buffered;
    try {
      // Throws once the peer has stopped the stream, and once quiche has forgotten it as complete.
      const capacity = this.connection.streamCapacity(this.id);
      if (before > 0 && capacity > 0) this.#queue.offer((part) => this.host.offer(this.id, part));
      if (this.#end === 'queued' && this.buffered === 0) {
        this.connection.streamSend(this.id, NOTHING, true);
        this.#end = 'sent';
      }
    } catch (error) {
      if (this.#end === 'sent' && this.peerEnded) this.finish();
      else this.#fail(error);
      return true;
    }
    if (this.buffered < before) this.onProgress?.();
    if (before > 0 && this.buffered === 0) this.drained();
    return before > 0;
  }

  /** Without `error` the connection was closed on purpose, which is still a failure if it cut this stream short. */
  connectionClosed(error: Error | undefined): void {
    const complete = this.peerEnded && this.buffered === 0;
    this.finish(error ?? (complete ? undefined : new Error('the QUIC connection was closed')));
  }

  /** With nothing queued and no other stream to be fair to, quiche can take the bytes from where they are. */
  override writeCopy(bytes: Uint8Array): void {
    let taken = 0;
    if (this.open && this.buffered === 0 && this.host.takesAtOnce(bytes)) {
      try {
        taken = this.host.offer(this.id, bytes);
        this.host.flush();
      } catch {
        // `pump` meets the same fault, and deals with it.
      }
    }
    if (taken < bytes.length) super.writeCopy(bytes.subarray(taken));
  }

  protected send(bytes: Uint8Array): void {
    this.#queue.add(bytes);
    this.host.wake();
  }

  protected updateFlow(): void {
    if (this.reading) this.host.wake();
  }

  protected sendEnd(): void {
    this.#end = 'queued';
    this.host.wake();
  }

  protected abort(): void {
    for (const direction of DIRECTIONS) {
      try {
        this.connection.streamShutdown(this.id, direction, 0);
      } catch {
        // That direction has already finished.
      }
    }
    this.host.wake();
  }

  protected override finish(error?: Error): void {
    this.#queue.clear();
    super.finish(error);
  }

  /** The bytes last until the next call. */
  #receive(): [bytes: Uint8Array, last: boolean] | undefined {
    try {
      const result = this.connection.streamRecv(this.id, scratch);
      return result ? [scratch.subarray(0, result[0]), result[1]] : undefined;
    } catch (error) {
      this.#fail(error);
      return undefined;
    }
  }

  #fail(error: unknown): void {
    this.destroy(new Error(`the peer aborted the QUIC stream: ${messageOf(error)}`));
  }
}
