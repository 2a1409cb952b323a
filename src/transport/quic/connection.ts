import { messageOf } from '../../event/errors.js';
import type { Place, UdpSocket } from '../udp/socket.js';
import { type Connection, ONLY_PATH } from './binding.js';
import { ACK_DELAY_MS, IDLE_TIMEOUT_MS, SAFE_DATAGRAM_BYTES } from './config.js';
import { helloLength } from './early-data.js';
import { KeepAlive } from './keep-alive.js';
import { Sender, type SenderOptions } from './sender.js';
import { QuicStream, type StreamHost } from './stream.js';

const NOTHING = new Uint8Array(0);
/** Transport error codes (RFC 9000, section 20.1). */
const NO_ERROR = 0;
const CONNECTION_REFUSED = 2;
/** The ids of a client's bidirectional streams are 0, 4, 8 and so on. */
const STREAM_ID_STEP = 4;
/** quiche sends the lower number's data first. */
const [URGENT, USUAL] = [0, 127];

/** The client or server that a connection belongs to. */
export interface Endpoint extends SenderOptions {
  /** How long a connection may last without a stream, its handshake included. */
  readonly handshakeTimeoutMs: number;
  /** There is another way to the peer, so a silent path is soon given up. */
  readonly hasFallback?: boolean | undefined;
  readonly socket: UdpSocket;
  established(): void;
  /** For a server: the peer opened a stream. */
  stream?(stream: QuicStream): void;
  /** Called in each tick after the handshake in which something came. */
  heard?(): void;
  /** Called once, last. */
  closed(error?: Error): void;
}

/** Drives one quiche connection: takes datagrams, and once a tick reads streams, writes, flushes and arms one timer. */
export class QuicConnection {
  readonly streams = new Map<number, QuicStream>();
  readonly #urgent = new Set<number>();
  #nextStreamId = 0;
  /** Streams that a later one overtook. Any other id below the next is of a stream that has closed. */
  readonly #overtaken = new Set<number>();
  readonly #sender: Sender;
  #keepAlive: KeepAlive | undefined;
  #established = false;
  #sentEarly = false;
  #closed = false;
  #tickPending = false;
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Infinity;
  #streamDue: number;
  #received = false;
  #receivedData = false;
  /** Whether there may be more to send than an acknowledgement. */
  #hasNews = true;
  /** Datagrams since the last flush, and when the first of them must be acknowledged. */
  #unacknowledged = 0;
  #ackDue = Infinity;

  constructor(
    private readonly quic: Connection,
    public peer: Place,
    private readonly endpoint: Endpoint,
  ) {
    this.#sender = new Sender(quic, endpoint.socket, endpoint);
    this.#streamDue = performance.now() + endpoint.handshakeTimeoutMs;
    this.#wake();
  }

  /**
   * quiche is shown one path only. With more, this version queues an event for every packet, stops following a peer
   * after two moves, and can be made to loop (CVE-2025-7054). So a new port, as a NAT gives, is followed here once a
   * packet from it proves genuine, and another address is ignored: that client has to connect again.
   */
  receive(datagram: Uint8Array, from: Place = this.peer): void {
    if (from.host !== this.peer.host) return;
    const small = datagram.length < SAFE_DATAGRAM_BYTES;
    try {
      const accepted = from.port === this.peer.port ? undefined : this.quic.stats().recv;
      this.quic.recv(datagram, ONLY_PATH);
      if (accepted !== undefined && this.quic.stats().recv > accepted) this.peer = from;
      this.#received = true;
      const isRepeat = this.#sender.duplicates.received(datagram);
      // A full datagram is part of a burst, whose sender needs room to go on.
      if (!isRepeat) this.#unacknowledged += small ? 1 : 2;
    } catch {
      // Where the packet is fatal quiche has begun to close, which the tick finds.
    }
    // A lone message has nothing to gain from waiting for the tick.
    if (this.#established && this.#unacknowledged <= 2 && small) this.#readKnownStreams();
    this.#wake();
  }

  /** For a client. The server learns of the stream with its first byte. */
  openStream(urgent: boolean): QuicStream {
    const id = this.#nextStreamId;
    this.quic.streamPriority(id, urgent ? URGENT : USUAL, true);
    this.#nextStreamId += STREAM_ID_STEP;
    if (urgent) this.#urgent.add(id);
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

  readonly #wakeToSend = (): void => {
    this.#hasNews = true;
    this.#wake();
  };

  readonly #host: StreamHost = {
    wake: this.#wakeToSend,
    takesAtOnce: (bytes) => this.streams.size === 1 && (this.#established || this.#maySendEarly(bytes)),
    offer: (id, bytes) => {
      this.#keepAlive?.expectAnswer();
      return this.#sender.offer(id, bytes, this.#urgent.has(id));
    },
    flush: () => {
      this.#flush();
      this.#armTimer(performance.now());
    },
  };

  /** A server answers the HELLO that came early. A client sends that, and nothing else. */
  #maySendEarly(bytes: Uint8Array): boolean {
    if (this.endpoint.stream) return true;
    const isHello = !this.#sentEarly && helloLength(bytes) === bytes.length;
    this.#sentEarly ||= isHello;
    return isHello;
  }

  readonly #tick = (): void => {
    this.#tickPending = false;
    if (this.#closed) return;
    const now = performance.now();
    if (!this.#established) this.#followHandshake();
    if (this.#established) {
      if (this.#received) this.#heard(now);
      this.#readStreams();
      this.#pumpStreams();
    }
    if (this.#awaitsStream && now >= this.#streamDue) {
      this.close(new Error(this.#established ? 'no QUIC stream was opened' : 'the QUIC handshake timed out'));
    }
    this.#pingIfQuiet(now);
    if (this.#closed) return;
    if (this.#ackMayWait(now)) this.#ackDue = Math.min(this.#ackDue, now + ACK_DELAY_MS);
    else if (this.#hasNews || this.#receivedData || this.#unacknowledged > 0) this.#flush();
    if (this.quic.isDraining() || this.quic.isClosed()) this.#finish(this.#closeCause());
    else this.#armTimer(now);
  };

  get #awaitsStream(): boolean {
    return !this.#established || this.streams.size === 0;
  }

  /** Not after a bare acknowledgement, nor on a lossy path: either may have shown that something must go again. */
  #ackMayWait(now: number): boolean {
    return !this.#hasNews && this.#unacknowledged === 1 && this.#receivedData && !this.#sender.duplicates.isLossy(now);
  }

  #followHandshake(): void {
    this.#hasNews = true;
    if (this.quic.isDraining()) return;
    if (this.quic.isEstablished()) this.#establish();
    else if (this.endpoint.stream && this.quic.streamReadable(0) && this.#claim(0)) {
      const stream = this.#addStream(0);
      this.endpoint.stream(stream);
      stream.readEarly();
    }
  }

  #establish(): void {
    this.#established = true;
    const { peerMaxIdleTimeout, peerMaxUdpPayloadSize } = this.quic.stats();
    this.#sender.establish(peerMaxUdpPayloadSize);
    const idleMs = Math.min(peerMaxIdleTimeout || Infinity, IDLE_TIMEOUT_MS);
    this.#keepAlive = new KeepAlive(idleMs, this.endpoint.hasFallback ? this.#sender : undefined);
    if (this.#sentEarly && !this.quic.streamReadable(0)) {
      // quiche sends a refused HELLO again only once a later packet has been acknowledged.
      this.#flush();
      this.quic.sendAckEliciting();
      this.#hasNews = true;
    }
    this.endpoint.established();
  }

  #heard(now: number): void {
    this.#received = false;
    this.#sender.observe(now);
    this.#keepAlive?.heard(now);
    this.endpoint.heard?.();
  }

  #readKnownStreams(): void {
    for (const [id, stream] of this.streams) {
      if (this.#closed || !this.quic.streamReadable(id)) continue;
      this.#receivedData = true;
      stream.read();
    }
  }

  #readStreams(): void {
    if (!this.quic.isReadable()) return;
    this.#readKnownStreams();
    // Listing the readable streams makes a native object, so it is left for those that are not yet known.
    if (this.#closed || !this.quic.isReadable()) return;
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
    const stream = new QuicStream(this.quic, id, this.peer.host, this.#host);
    this.streams.set(id, stream);
    void stream.finished.then(() => {
      this.streams.delete(id);
      this.#urgent.delete(id);
      this.#streamDue = performance.now() + this.endpoint.handshakeTimeoutMs;
      this.#wakeToSend();
    });
    return stream;
  }

  /** Shortest queue first, so that a busy stream cannot take the whole congestion window from an urgent one. */
  #pumpStreams(): void {
    const streams =
      this.streams.size > 1
        ? [...this.streams.values()].sort((a, b) => a.buffered - b.buffered)
        : this.streams.values();
    for (const stream of streams) if (stream.pump()) this.#hasNews = true;
  }

  #pingIfQuiet(now: number): void {
    if (this.#closed || !this.#keepAlive || now < this.#keepAlive.dueAt) return;
    if (this.#keepAlive.ping(now)) {
      this.quic.sendAckEliciting();
      this.#hasNews = true;
    } else this.close(new Error('the QUIC path has gone silent'));
  }

  #flush(): void {
    const readBurst = this.#established && this.#receivedData && this.#unacknowledged !== 1;
    this.#hasNews = this.#receivedData = false;
    this.#unacknowledged = 0;
    this.#ackDue = Infinity;
    try {
      if (readBurst) this.#sender.widenWindows(this.peer);
      this.#sender.flush(this.peer);
    } catch (error) {
      this.#finish(new Error(`the QUIC connection failed: ${messageOf(error)}`));
    }
  }

  /** Most ticks move the deadline later. The timer then stays, as firing early costs less than setting it each time. */
  #armTimer(now: number): void {
    const due = Math.min(
      now + (this.quic.timeout() ?? IDLE_TIMEOUT_MS) + 1,
      this.#keepAlive?.dueAt ?? Infinity,
      this.#awaitsStream ? this.#streamDue : Infinity,
      this.#ackDue,
      this.#sender.takeDueAt(),
    );
    if (this.#closed || due >= this.#timerDue) return;
    clearTimeout(this.#timer);
    this.#timerDue = due;
    this.#timer = setTimeout(this.#onTimer, Math.max(Math.ceil(due - now), 1));
  }

  /** Waits for the sockets to be read, so that a stalled event loop does not take waiting acknowledgements for loss. */
  readonly #onTimer = (): void => {
    setImmediate(() => {
      this.#timerDue = Infinity;
      if (this.#closed) return;
      if (this.quic.timeout() === 0) {
        this.quic.onTimeout();
        this.#sender.timedOut();
      }
      this.#wakeToSend();
    });
  };

  #closeCause(): Error | undefined {
    if (this.quic.isTimedOut()) return new Error('the QUIC connection timed out');
    const code = (this.quic.peerError() ?? this.quic.localError())?.errorCode;
    if (code === undefined) return new Error('the server no longer knows the QUIC connection');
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
