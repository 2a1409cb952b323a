import { messageOf } from '../../event/errors.js';
import { BaseChannel } from '../base-channel.js';
import type { Connection } from './binding.js';

const NOTHING = new Uint8Array(0);
/** quiche's `Shutdown.Read` and `Shutdown.Write`. */
const DIRECTIONS = [0, 1];
/** Shared by all streams: what is read is copied out at its own size. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** One bidirectional stream. It asks for a tick with `wake`, and its connection then calls `read` and `pump`. */
export class QuicStream extends BaseChannel {
  buffered = 0;
  #queue: Uint8Array[] = [];
  #end: 'none' | 'queued' | 'sent' = 'none';

  constructor(
    private readonly connection: Connection,
    private readonly id: number,
    address: string,
    private readonly wake: () => void,
  ) {
    super('quic', address);
  }

  /** What a paused stream leaves with quiche earns the peer no credit, which is what holds it back. */
  read(): void {
    while (this.reading && !this.peerEnded) {
      let result: [number, boolean] | null;
      try {
        result = this.connection.streamRecv(this.id, scratch);
      } catch (error) {
        this.#fail(error);
        return;
      }
      if (!result) return;
      const [length, last] = result;
      if (length > 0) this.deliver(Buffer.from(scratch.subarray(0, length)));
      if (last) this.receivedEnd();
      if (length < scratch.length) return;
    }
  }

  /** Hands quiche as much of the queue as flow and congestion control allow. */
  pump(): void {
    const hadQueue = this.buffered > 0;
    try {
      // Throws once the peer has stopped the stream, and once quiche has forgotten it as complete.
      const capacity = this.connection.streamCapacity(this.id);
      if (hadQueue && capacity > 0) this.#sendQueue();
      if (this.#end === 'queued' && this.buffered === 0) {
        this.connection.streamSend(this.id, NOTHING, true);
        this.#end = 'sent';
      }
    } catch (error) {
      if (this.#end === 'sent' && this.peerEnded) this.finish();
      else this.#fail(error);
      return;
    }
    if (hadQueue && this.buffered === 0) this.drained();
  }

  /** Without `error` the connection was closed on purpose, which is still a failure if it cut this stream short. */
  connectionClosed(error: Error | undefined): void {
    const complete = this.peerEnded && this.buffered === 0;
    this.finish(error ?? (complete ? undefined : new Error('the QUIC connection was closed')));
  }

  protected send(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.#queue.push(bytes);
    this.buffered += bytes.length;
    this.wake();
  }

  protected updateFlow(): void {
    if (this.reading) this.wake();
  }

  protected sendEnd(): void {
    this.#end = 'queued';
    this.wake();
  }

  protected abort(): void {
    for (const direction of DIRECTIONS) {
      try {
        this.connection.streamShutdown(this.id, direction, 0);
      } catch {
        // That direction has already finished.
      }
    }
    this.wake();
  }

  protected override finish(error?: Error): void {
    this.#queue = [];
    this.buffered = 0;
    super.finish(error);
  }

  #sendQueue(): void {
    let sent = 0;
    for (const bytes of this.#queue) {
      const taken = this.connection.streamSend(this.id, bytes, false) ?? 0;
      this.buffered -= taken;
      if (taken < bytes.length) {
        this.#queue[sent] = bytes.subarray(taken);
        break;
      }
      sent++;
    }
    this.#queue.splice(0, sent);
  }

  #fail(error: unknown): void {
    this.destroy(new Error(`the peer aborted the QUIC stream: ${messageOf(error)}`));
  }
}
