import { messageOf } from '../../event/errors.js';
import type { Connection, Host } from './binding.js';
import { IDLE_TIMEOUT_MS, MAX_DATAGRAM_BYTES } from './config.js';
import { QuicStream } from './stream.js';

const NOTHING = new Uint8Array(0);
/** Transport error codes (RFC 9000, section 20.1). */
const NO_ERROR = 0;
const CONNECTION_REFUSED = 2;
/** The ids of a client's bidirectional streams are 0, 4, 8 and so on. */
const STREAM_ID_STEP = 4;
const MIN_KEEP_ALIVE_MS = 500;
const SLAB_BYTES = 64 * 1024;

/** Packets are cut from a slab and never overwritten, because a busy socket keeps what it cannot send at once. */
let slab = Buffer.alloc(0);

/** The client or server that a connection belongs to. */
export interface Endpoint {
  readonly local: Host;
  /** How long a connection may last without a stream, its handshake included. */
  readonly handshakeTimeoutMs: number;
  /** A packet that cannot be sent counts as lost, so this may throw. */
  send(packet: Uint8Array, to: Host): void;
  established(): void;
  /** The peer opened a stream. */
  stream?(stream: QuicStream): void;
  /** Called once, last. */
  closed(error?: Error): void;
}

/** Drives one quiche connection: takes datagrams, and once a tick reads streams, writes, flushes and arms one timer. */
export class QuicConnection {
  readonly streams = new Map<number, QuicStream>();
  #nextStreamId = 0;
  /** Streams that a later one overtook. Any other id below the next is of a stream that has closed. */
  readonly #overtaken = new Set<number>();
  #established = false;
  #closed = false;
  #tickPending = false;
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Infinity;
  #streamDue: number;
  #pingDue = Infinity;
  #keepAliveMs = Infinity;
  #received = false;

  constructor(
    private readonly quic: Connection,
    private readonly address: string,
    private readonly endpoint: Endpoint,
  ) {
    this.#streamDue = performance.now() + endpoint.handshakeTimeoutMs;
    this.#wake();
  }

  receive(datagram: Uint8Array, from: Host): void {
    try {
      this.quic.recv(datagram, { from, to: this.endpoint.local });
      this.#received = true;
    } catch {
      // Where the packet is fatal quiche has begun to close, which the tick finds.
    }
    this.#wake();
  }

  /** For a client. The server learns of the stream with its first byte. */
  openStream(): QuicStream {
    const id = this.#nextStreamId;
    this.quic.streamSend(id, NOTHING, false);
    this.#nextStreamId += STREAM_ID_STEP;
    return this.#addStream(id);
  }

  /** Tells the peer and closes at once. */
  close(error?: Error): void {
    this.#closeWith(NO_ERROR, error);
  }

  refuse(): void {
    // quiche seals the refusal with handshake keys, which the client gets from our first packets.
    this.#flush();
    this.#closeWith(CONNECTION_REFUSED, new Error('too many QUIC connections'));
  }

  #closeWith(code: number, error: Error | undefined): void {
    if (this.#closed) return;
    this.quic.close(this.#established && code === NO_ERROR, code, NOTHING);
    this.#flush();
    this.#finish(error);
  }

  readonly #wake = (): void => {
    if (this.#tickPending || this.#closed) return;
    this.#tickPending = true;
    setImmediate(this.#tick);
  };

  readonly #tick = (): void => {
    this.#tickPending = false;
    if (this.#closed) return;
    if (!this.#established && this.quic.isEstablished() && !this.quic.isDraining()) this.#establish();
    if (this.#established) {
      this.#readStreams();
      this.#pumpStreams();
    }
    const now = performance.now();
    if (this.streams.size === 0 && now >= this.#streamDue) {
      this.close(new Error(this.#established ? 'no QUIC stream was opened' : 'the QUIC handshake timed out'));
    }
    if (this.#closed) return;
    this.#keepAlive(now);
    this.#flush();
    if (this.quic.isDraining() || this.quic.isClosed()) this.#finish(this.#closeCause());
    else this.#armTimer(now);
  };

  #establish(): void {
    this.#established = true;
    const idleMs = Math.min(this.quic.stats().peerMaxIdleTimeout || Infinity, IDLE_TIMEOUT_MS);
    this.#keepAliveMs = Math.max(idleMs / 3, MIN_KEEP_ALIVE_MS);
    this.endpoint.established();
  }

  #readStreams(): void {
    for (const id of this.quic.readable()) {
      if (this.#closed) return;
      if (!this.streams.has(id) && this.#claim(id)) this.endpoint.stream?.(this.#addStream(id));
      const stream = this.streams.get(id);
      if (stream) stream.read();
      else this.#discard(id);
    }
  }

  /** Whether `id` is new. quiche has checked it against the limit on streams. */
  #claim(id: number): boolean {
    for (; this.#nextStreamId <= id; this.#nextStreamId += STREAM_ID_STEP) this.#overtaken.add(this.#nextStreamId);
    return this.#overtaken.delete(id);
  }

  /** quiche frees a closed stream only once its last news has been read. */
  #discard(id: number): void {
    try {
      this.quic.streamRecv(id, new Uint8Array(1));
    } catch {
      // The news is the peer's reset.
    }
  }

  #addStream(id: number): QuicStream {
    const stream = new QuicStream(this.quic, id, this.address, this.#wake);
    this.streams.set(id, stream);
    void stream.finished.then(() => {
      this.streams.delete(id);
      this.#streamDue = performance.now() + this.endpoint.handshakeTimeoutMs;
      this.#wake();
    });
    return stream;
  }

  /** Shortest queue first, so that a busy stream cannot take the whole congestion window from an urgent one. */
  #pumpStreams(): void {
    for (const stream of [...this.streams.values()].sort((a, b) => a.buffered - b.buffered)) stream.pump();
  }

  #keepAlive(now: number): void {
    const quiet = !this.#received && now >= this.#pingDue;
    if (quiet) this.quic.sendAckEliciting();
    if (quiet || this.#received) this.#pingDue = now + this.#keepAliveMs;
    this.#received = false;
  }

  #flush(): void {
    for (;;) {
      if (slab.length < MAX_DATAGRAM_BYTES) slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      let result: ReturnType<Connection['send']>;
      try {
        result = this.quic.send(slab.subarray(0, MAX_DATAGRAM_BYTES));
      } catch (error) {
        this.#finish(new Error(`the QUIC connection failed: ${messageOf(error)}`));
        return;
      }
      if (!result) return;
      const [length, { to }] = result;
      const packet = slab.subarray(0, length);
      slab = slab.subarray(length);
      try {
        this.endpoint.send(packet, to);
      } catch {
        // quiche sends again whatever is not acknowledged.
      }
    }
  }

  /** Most ticks move the deadline later. The timer then stays, as firing early costs less than setting it each time. */
  #armTimer(now: number): void {
    const streamDue = this.streams.size === 0 ? this.#streamDue : Infinity;
    const due = Math.min(now + (this.quic.timeout() ?? IDLE_TIMEOUT_MS), this.#pingDue, streamDue);
    if (this.#closed || due >= this.#timerDue) return;
    clearTimeout(this.#timer);
    this.#timerDue = due;
    this.#timer = setTimeout(this.#onTimer, Math.ceil(due - now) + 1);
  }

  /** Waits for the sockets to be read, so that a stalled event loop does not take waiting acknowledgements for loss. */
  readonly #onTimer = (): void => {
    setImmediate(() => {
      this.#timerDue = Infinity;
      if (this.#closed) return;
      this.quic.onTimeout();
      this.#wake();
    });
  };

  #closeCause(): Error | undefined {
    if (this.quic.isTimedOut()) return new Error('the QUIC connection timed out');
    const code = (this.quic.peerError() ?? this.quic.localError())?.errorCode ?? NO_ERROR;
    if (code === NO_ERROR) return undefined;
    if (code === CONNECTION_REFUSED) return new Error('the server refused the QUIC connection');
    return new Error(`the QUIC connection closed with error 0x${code.toString(16)}`);
  }

  #finish(error: Error | undefined): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const stream of this.streams.values()) stream.connectionClosed(error);
    this.endpoint.closed(error);
  }
}
