import type { ServerResponse } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Context } from 'hono';
import { concat } from '../../src/event/bytes/bytes.js';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import type { RelayError } from '../../src/event/errors.js';
import type { Outlet, Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { DrainWaiters } from '../../src/transport/drain.js';
import type { HttpEnv } from './gateway.js';

const HEARTBEAT_MS = 15_000;
const CLOSE_GRACE_MS = 10_000;
const END_OF_MESSAGE = encodeUtf8('\n\n');

/** A response of server-sent events, and the peer that feeds it. */
export class EventStream implements Outlet {
  readonly peer: Peer;
  readonly #response: ServerResponse;
  readonly #waiters = new DrainWaiters();
  #open = true;
  /** Resolves once the response is over, whoever ended it. */
  readonly closed: Promise<unknown>;

  /** Nothing is sent before `start`, so a refusal until then can still be an HTTP error. */
  constructor(relay: Relay, door: string, context: Context<HttpEnv>) {
    this.peer = relay.connect({ door, address: context.env.address }, this);
    this.#response = context.env.outgoing.on('drain', this.#waiters.wake).on('close', () => this.#closed());
    this.closed = new Promise((resolve) => this.#response.on('close', resolve));
  }

  get open(): boolean {
    return this.#open;
  }

  get buffered(): number {
    return this.#response.writableLength;
  }

  /** Returns what the route must return. */
  start(): Response {
    // These keep caches, compressors and nginx from holding events back. The socket ends with the stream.
    const headers = { 'cache-control': 'no-cache, no-transform', 'x-accel-buffering': 'no' };
    this.#response.writeHead(200, {
      'content-type': 'text/event-stream; charset=utf-8',
      connection: 'close',
      ...headers,
    });
    const beat = (): void => this.#write(encodeUtf8(': heartbeat\n\n'));
    const timer = setInterval(beat, HEARTBEAT_MS).unref();
    this.#response.on('close', () => clearInterval(timer));
    beat();
    return RESPONSE_ALREADY_SENT;
  }

  /** `json` holds no line break, and `event` and `id` are never a client's text. */
  send(json: Uint8Array, event?: string, id?: string): void {
    const head = `${id ? `id: ${id}\n` : ''}${event ? `event: ${event}\n` : ''}data: `;
    this.#write(concat([encodeUtf8(head), json, END_OF_MESSAGE]));
  }

  sendError({ code, message }: RelayError): void {
    this.send(encodeUtf8(JSON.stringify({ type: 'error', error: code, message })), 'error');
  }

  async drained(): Promise<void> {
    if (this.#open && this.#response.writableNeedDrain) await this.#waiters.wait();
  }

  // The client sends nothing, so there is nothing to hold back.
  pause(): void {}
  resume(): void {}

  evict(error: RelayError): void {
    if (!this.#open) return;
    this.sendError(error);
    this.peer.close(error);
    this.#closed();
    const { socket } = this.#response;
    this.#response.end(() => socket?.end());
    setTimeout(() => socket?.destroy(), CLOSE_GRACE_MS).unref();
  }

  #write(bytes: Uint8Array): void {
    if (this.#open) this.#response.write(bytes);
  }

  #closed(): void {
    this.#open = false;
    this.peer.close();
    this.#waiters.wake();
  }
}
