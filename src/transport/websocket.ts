import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { whileOpening } from './abort.js';
import { BaseChannel } from './base-channel.js';
import type { Channel, Unfinished } from './channel.js';
import { deflated } from './websocket-deflate.js';
import { FRAME, OutgoingMessages } from './websocket-frames.js';

/** Half of the 60 s for which proxies usually keep a quiet connection. */
const PING_INTERVAL_MS = 30_000;
const MAX_UNANSWERED_PINGS = 2;
/** A ping waits behind all that was sent before it, so a slow reader gets one in every so many bytes to answer. */
const BYTES_PER_PING = 64 * 1024;
/** A peer that sends this much meanwhile is plainly there, and its pongs would only queue up. */
const BUSY_BYTES = 1024;
/** `ws` answers every ping, so a peer that pings and never reads would grow the queue without limit. */
const MAX_QUEUED_PONGS = 1000;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const CONTROL_HEADER_BYTES = 6;
const [NORMAL_CLOSURE, GOING_AWAY] = [1000, 1001];
/** Normal, going away, and no code given (RFC 6455, section 7.4.1). */
const CLEAN_CLOSURES = [NORMAL_CLOSURE, GOING_AWAY, 1005];

export interface WebSocketConnectOptions {
  readonly url: string | URL;
  readonly maxMessageBytes: number;
  readonly signal?: AbortSignal | undefined;
}

export interface AcceptedOptions {
  /** Turns on the deflating of text, which the handshake must have agreed to, with no context taken over. */
  readonly windowBits?: number | undefined;
  /** Asked on closing, since clients come back to a server that went away. */
  readonly isStopping?: () => boolean;
}

/** What `ws` has inflated of a message that came in fragments, which can be a thousand times what was read. */
function inflatedBytesOf(socket: WebSocket): number {
  return socket.extensions
    ? (socket as unknown as { _receiver: { _messageLength: number } })._receiver._messageLength
    : 0;
}

class WebSocketChannel extends BaseChannel {
  /** Messages that `ws` had already read when the channel paused. */
  readonly #held: Uint8Array[] = [];
  #heldBytes = 0;
  #sentSincePing = 0;
  #readSincePing = 0;
  #unfinishedWrites = 0;
  #unansweredPings = 0;
  #queuedPongs = 0;
  readonly #outgoing: OutgoingMessages;
  #failure: Error | undefined;
  /** Bytes read since the last whole message, but for pings and pongs, and when that was first noticed. */
  #unclaimed = 0;
  #unclaimedSince: number | undefined;

  constructor(
    private readonly socket: WebSocket,
    address: string,
    private readonly raw: Duplex,
    private readonly role: 'client' | 'server',
    private readonly options: AcceptedOptions = {},
  ) {
    super('ws', address);
    this.#outgoing = new OutgoingMessages(role === 'client');
    const heartbeat = setInterval(() => this.#ping(), PING_INTERVAL_MS).unref();
    socket.pause();
    raw.prependListener('data', ({ length }: Buffer) => {
      this.#unclaimed += length;
    });
    const claimControlFrame = ({ length }: Buffer): void => {
      this.#unclaimed = Math.max(0, this.#unclaimed - length - CONTROL_HEADER_BYTES);
      if (this.#unclaimed === 0) this.#unclaimedSince = undefined;
    };
    socket.on('ping', claimControlFrame).on('pong', claimControlFrame);
    socket.on('message', (bytes: Buffer) => {
      this.#unclaimed = 0;
      this.#unclaimedSince = undefined;
      this.#unansweredPings = 0;
      this.#readSincePing += bytes.length;
      if (this.reading && this.#held.length === 0) this.deliver(bytes);
      else {
        this.#held.push(bytes);
        this.#heldBytes += bytes.length;
      }
    });
    socket.on('pong', () => {
      this.#unansweredPings = 0;
    });
    socket.on('ping', () => {
      // A paused peer reads no pings, but still sends its own.
      this.#unansweredPings = 0;
      this.#queuedPongs = socket.bufferedAmount === 0 ? 0 : this.#queuedPongs + 1;
      if (this.#queuedPongs > MAX_QUEUED_PONGS) this.destroy(new Error('the peer sends pings but does not read'));
    });
    socket.on('error', (error) => {
      this.#failure ??= error;
      // `ws` has queued a close frame that names the cause, so let that leave.
      this.close();
    });
    socket.on('close', (code) => {
      clearInterval(heartbeat);
      for (const bytes of this.#held.splice(0)) this.deliver(bytes);
      this.finish(CLEAN_CLOSURES.includes(code) ? undefined : new Error(`the WebSocket closed with code ${code}`));
    });
  }

  /** Pings and pongs alone do not count, as no `drain` would follow them. */
  get buffered(): number {
    return this.#outgoing.length + (this.#unfinishedWrites === 0 ? 0 : this.raw.writableLength);
  }

  get unfinished(): Unfinished | undefined {
    const bytes = this.#heldBytes + Math.max(this.#unclaimed, inflatedBytesOf(this.socket));
    this.#unclaimedSince = bytes === 0 ? undefined : (this.#unclaimedSince ?? performance.now());
    return this.#unclaimedSince === undefined ? undefined : { bytes, since: this.#unclaimedSince };
  }

  override writeParts(parts: readonly Uint8Array[], text = false): void {
    if (!this.open) return;
    const [outgoing, { windowBits }] = [this.#outgoing, this.options];
    const before = outgoing.length;
    if (before === 0) process.nextTick(this.#flush);
    // Binary messages are mostly encrypted, and would not shrink.
    const smaller = text && windowBits !== undefined ? deflated(parts, windowBits) : undefined;
    outgoing.add(smaller ?? parts, smaller ? FRAME.deflatedText : text ? FRAME.text : FRAME.binary);
    this.#sentSincePing += outgoing.length - before;
    if (this.#sentSincePing < BYTES_PER_PING) return;
    if (this.role === 'server' && this.reading && this.#readSincePing < BUSY_BYTES) outgoing.add([], FRAME.ping);
    this.#sentSincePing = this.#readSincePing = 0;
  }

  protected send(bytes: Uint8Array, text: boolean): void {
    this.writeParts([bytes], text);
  }

  protected updateFlow(): void {
    if (!this.reading) this.socket.pause();
    else if (this.#held.length > 0) queueMicrotask(() => this.#releaseHeld());
    else this.socket.resume();
  }

  protected sendEnd(): void {
    this.#flush();
    this.socket.close(this.options.isStopping?.() ? GOING_AWAY : NORMAL_CLOSURE);
  }

  protected abort(): void {
    this.socket.terminate();
  }

  protected override finish(error?: Error): void {
    super.finish(this.#failure ?? error);
  }

  #releaseHeld(): void {
    while (this.reading && this.#held.length > 0) {
      const bytes = this.#held.shift() as Uint8Array;
      this.#heldBytes -= bytes.length;
      this.deliver(bytes);
    }
    this.updateFlow();
  }

  #ping(): void {
    // A paused channel cannot see the answer.
    if (!this.reading) this.#unansweredPings = 0;
    if (this.#unansweredPings++ < MAX_UNANSWERED_PINGS) this.socket.ping();
    else this.destroy(new Error('the peer stopped answering pings'));
  }

  /** `ws` is given nothing to deflate. It then writes each of its own frames at once and whole, so these never land inside one. */
  readonly #flush = (): void => {
    const frames = this.#outgoing.take();
    if (frames.length === 0 || this.socket.readyState !== this.socket.OPEN) return;
    this.#unfinishedWrites++;
    this.raw.write(frames, this.#written);
  };

  readonly #written = (error?: Error | null): void => {
    if (--this.#unfinishedWrites === 0 && !error && this.#outgoing.length === 0) this.drained();
  };
}

/** Takes over a WebSocket that a server accepted. `raw` is the socket beneath it. */
export function webSocketChannel(socket: WebSocket, address: string, raw: Duplex, options?: AcceptedOptions): Channel {
  return new WebSocketChannel(socket, address, raw, 'server', options);
}

export async function connectWebSocket({ url, maxMessageBytes, signal }: WebSocketConnectOptions): Promise<Channel> {
  const { WebSocket } = await import('ws');
  const socket = new WebSocket(url, {
    maxPayload: maxMessageBytes,
    perMessageDeflate: false,
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
  });
  const opening = new Promise<Channel>((resolve, reject) => {
    socket.on('error', reject);
    socket.once('upgrade', ({ socket: raw }) => {
      socket.once('open', () => resolve(new WebSocketChannel(socket, raw.remoteAddress ?? '', raw, 'client')));
    });
  });
  return whileOpening(opening, signal, () => socket.terminate());
}
