import { randomBytes } from 'node:crypto';
import type { NatsConnection } from '@nats-io/transport-node';
import { asBuffer } from '../../event/bytes/buffer.js';
import { messageOf } from '../../event/errors.js';
import { loadOptional } from '../../files/optional-package.js';
import type { Bus } from './bus.js';

const { connect } = await loadOptional('@nats-io/transport-node', import('@nats-io/transport-node'), 'bus');

/** A part begins with its message's id, its own index, and how many there are: an event may be larger than NATS allows. */
const [ID_BYTES, HEADER_BYTES] = [8, 12];
/** Unconfirmed by the server. Past this, messages are dropped. */
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
const MAX_UNFINISHED = 16;
const PING_MS = 5000;

export interface BusWatcher {
  changed(connected: boolean): void;
  dropped(): void;
}

class NatsBus implements Bus {
  isConnected = true;
  #pendingBytes = 0;
  #flushing = false;

  constructor(
    private readonly nats: NatsConnection,
    private readonly subject: string,
    private readonly watcher: BusWatcher,
  ) {
    void this.#watch();
  }

  send(message: Uint8Array, place?: number): void {
    if (!this.isConnected || this.nats.isClosed() || this.#pendingBytes > MAX_PENDING_BYTES) {
      this.watcher.dropped();
      return;
    }
    const room = (this.nats.info?.max_payload ?? 2 ** 20) - HEADER_BYTES;
    const [header, count] = [Buffer.alloc(HEADER_BYTES), Math.ceil(message.length / room)];
    // As the subject for replies, which a node of an earlier release does not look at.
    const options = place === undefined ? undefined : { reply: String(place) };
    if (count > 1) header.set(randomBytes(ID_BYTES));
    header.writeUInt16BE(count, ID_BYTES + 2);
    for (let i = 0; i < count; i++) {
      header.writeUInt16BE(i, ID_BYTES);
      this.nats.publish(this.subject, Buffer.concat([header, message.subarray(i * room, (i + 1) * room)]), options);
    }
    this.#pendingBytes += message.length;
    if (this.#pendingBytes > MAX_PENDING_BYTES / 8) void this.#confirm();
  }

  listen(receive: (message: Uint8Array, place?: number) => void): void {
    const unfinished = new Map<string, Buffer[]>();
    const take = (part: Buffer, reply: string | undefined): void => {
      const [index, count] = [part.readUInt16BE(ID_BYTES), part.readUInt16BE(ID_BYTES + 2)];
      const id = part.toString('hex', 0, ID_BYTES);
      const parts = unfinished.get(id) ?? [];
      unfinished.delete(id);
      if (parts.push(part.subarray(HEADER_BYTES)) !== index + 1) return;
      if (index + 1 === count) receive(Buffer.concat(parts), reply ? Number(reply) : undefined);
      else unfinished.set(id, parts);
      if (unfinished.size > MAX_UNFINISHED) unfinished.delete(unfinished.keys().next().value as string);
    };
    this.nats.subscribe(this.subject, {
      callback(error, { data, reply }) {
        if (!error && data.length > HEADER_BYTES) take(asBuffer(data), reply);
      },
    });
  }

  close(): Promise<void> {
    return this.nats.close();
  }

  async #confirm(): Promise<void> {
    if (this.#flushing) return;
    const bytes = this.#pendingBytes;
    this.#flushing = true;
    await this.nats.flush().catch(() => {});
    this.#pendingBytes -= bytes;
    this.#flushing = false;
    if (this.#pendingBytes > MAX_PENDING_BYTES / 8 && !this.nats.isClosed()) setTimeout(() => this.#confirm()).unref();
  }

  async #watch(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type !== 'disconnect' && type !== 'reconnect') continue;
      this.isConnected = type === 'reconnect';
      this.watcher.changed(this.isConnected);
    }
  }
}

/** `urls` are servers of one NATS cluster. The first may hold a user and password, or a token. It reconnects for ever. */
export async function connectNats(urls: readonly string[], storeId: string, watcher: BusWatcher): Promise<Bus> {
  const { username, password, protocol } = new URL(urls[0] as string);
  const [user, pass] = [decodeURIComponent(username), decodeURIComponent(password)];
  const servers = urls.map((url) => new URL(url).host);
  const persistence = {
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    ignoreAuthErrorAbort: true,
    pingInterval: PING_MS,
  };
  const security = { ...(pass ? { user, pass } : user && { token: user }), ...(protocol === 'tls:' && { tls: {} }) };
  const nats = await connect({ servers, noEcho: true, name: 'aether-relay', ...persistence, ...security }).catch(
    (error: unknown) => {
      throw new Error(`cannot reach the bus at ${servers.join(', ')}: ${messageOf(error)}`);
    },
  );
  return new NatsBus(nats, `aether.1.${storeId}`, watcher);
}
