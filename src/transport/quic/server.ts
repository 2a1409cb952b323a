import { hkdfSync, randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { messageOf } from '../../event/errors.js';
import { AddressTally } from '../address.js';
import { settleChannels } from '../base-channel.js';
import type { Certificate } from '../certificate.js';
import type { Listener } from '../channel.js';
import { openUdp } from '../udp/open.js';
import type { Place, UdpSocket } from '../udp/socket.js';
import { type Config, type Header, loadQuiche, ONLY_PATH, type Quiche } from './binding.js';
import {
  CONNECTION_ID_BYTES,
  createConfig,
  DATAGRAM_BYTES,
  isLoopback,
  LOCAL_DATAGRAM_BYTES,
  LONG_HEADER_BIT,
  type Tuning,
} from './config.js';
import { QuicConnection } from './connection.js';
import { RetryTokens } from './retry-tokens.js';
import { StatelessResets } from './stateless-reset.js';
import type { QuicStream } from './stream.js';

/** With this many handshakes from unproven addresses under way, a new client must first answer a Retry. */
const MAX_UNPROVEN_HANDSHAKES = 32;
const TICKET_KEY_BYTES = 48;

export interface QuicListenOptions extends Tuning {
  readonly host: string;
  readonly port: number;
  readonly certificate: Certificate;
  readonly maxConnections: number;
  /** 0 turns this cap off. */
  readonly maxConnectionsPerAddress: number;
  /** Also how long a connection may stay without a stream. */
  readonly handshakeTimeoutMs: number;
  /**
   * Kept across restarts, it lets the relay tell the clients of its former self that their connections are gone, and
   * take their session tickets.
   */
  readonly resetSecret?: Uint8Array;
  /** Treats clients on this machine like any other. */
  readonly smallDatagrams?: boolean;
}

/** All that it takes to tell a client that its connection is gone. `id` is in hex. */
export interface ConnectionAddress extends Place {
  readonly id: string;
}

export interface QuicListener extends Listener {
  readonly offloads: boolean;
  /** For a connection of an earlier listener with the same secret. */
  reset(connection: ConnectionAddress): void;
}

type OnStream = (stream: QuicStream, connection: ConnectionAddress) => void;
/** By the size of datagram that they offer. */
type Configs = ReadonlyMap<number, Config>;

/** Each bidirectional stream that a client opens becomes one channel. */
export async function listenQuic(options: QuicListenOptions, onStream: OnStream): Promise<QuicListener> {
  const quiche = await loadQuiche();
  const { resetSecret = randomBytes(32), offload = true } = options;
  const configsFor = (certificate: Certificate): Configs => createConfigs(quiche, certificate, resetSecret);
  const configs = configsFor(options.certificate);
  const place = { host: (await lookup(options.host)).address, port: options.port };
  const socket = await openUdp({ role: 'server', place }, offload);
  return new QuicServer(quiche, configs, configsFor, socket, new StatelessResets(resetSecret), options, onStream);
}

function createConfigs(quiche: Quiche, certificate: Certificate, resetSecret: Uint8Array): Configs {
  let configs: Configs;
  try {
    configs = new Map(
      [DATAGRAM_BYTES, LOCAL_DATAGRAM_BYTES].map((size) => [size, createConfig(quiche, size, certificate)]),
    );
  } catch (cause) {
    throw new Error(`the TLS certificate or its key cannot be used: ${messageOf(cause)}`, { cause });
  }
  const ticketKey = new Uint8Array(hkdfSync('sha256', resetSecret, '', 'session tickets', TICKET_KEY_BYTES));
  for (const config of configs.values()) config.setTicketKey(ticketKey);
  return configs;
}

function routeOf(connectionId: Uint8Array): string {
  return Buffer.from(connectionId).toString('latin1');
}

class QuicServer implements QuicListener {
  readonly port: number;
  readonly #routes = new Map<string, QuicConnection>();
  readonly #connections = new Set<QuicConnection>();
  /** These count towards no address here, so that forged packets cannot use up someone else's allowance. */
  readonly #unproven = new Set<QuicConnection>();
  readonly #countByAddress = new AddressTally();
  readonly #tokens = new RetryTokens();
  #closing: Promise<void> | undefined;

  constructor(
    private readonly quiche: Quiche,
    private configs: Configs,
    private readonly configsFor: (certificate: Certificate) => Configs,
    private readonly socket: UdpSocket,
    private readonly resets: StatelessResets,
    private readonly options: QuicListenOptions,
    private readonly onStream: OnStream,
  ) {
    this.port = socket.port;
    socket.listen({ datagram: (datagram, from) => this.#receive(datagram, from) });
  }

  get offloads(): boolean {
    return this.socket.offloads;
  }

  useCertificate(certificate: Certificate): void {
    this.configs = this.configsFor(certificate);
  }

  reset(connection: ConnectionAddress): void {
    this.#reply(connection, (out) => this.resets.resetOf(Buffer.from(connection.id, 'hex')).copy(out));
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    await Promise.all(
      [...this.#connections].map(async (connection) => {
        await settleChannels(connection.streams.values());
        connection.close();
      }),
    );
    await this.socket.close();
  }

  #receive(datagram: Buffer, from: Place): void {
    if (((datagram[0] ?? 0) & LONG_HEADER_BIT) === 0) {
      const connection = this.#routes.get(datagram.toString('latin1', 1, 1 + CONNECTION_ID_BYTES));
      const reset = connection ? undefined : this.resets.answer(datagram);
      if (reset) this.#reply(from, (out) => reset.copy(out));
      connection?.receive(datagram, from);
      return;
    }
    try {
      const header = this.quiche.Header.fromSlice(datagram, CONNECTION_ID_BYTES);
      const connection = this.#routes.get(routeOf(header.dcid));
      if (connection) connection.receive(datagram, from);
      else this.#greet(header, datagram, from);
    } catch {
      // Not QUIC, or from an address that cannot be answered.
    }
  }

  #greet(header: Header, datagram: Buffer, from: Place): void {
    const { quiche } = this;
    // Answering a short datagram would amplify a forged one (RFC 9000, section 14.1).
    if (this.#closing || datagram.length < quiche.MIN_CLIENT_INITIAL_LEN) return;
    if (header.ty === quiche.Type.VersionNegotiation) return;
    if (!quiche.versionIsSupported(header.version)) {
      this.#reply(from, (out) => quiche.negotiateVersion(header.scid, header.dcid, out));
      return;
    }
    if (header.ty !== quiche.Type.Initial) return;

    const originalId = header.token && this.#tokens.redeem(header.token, from, header.dcid);
    const full = this.#connections.size >= this.options.maxConnections || this.#addressIsFull(from.host);
    if (!originalId && (full || this.#unproven.size >= MAX_UNPROVEN_HANDSHAKES)) {
      const retryId = randomBytes(CONNECTION_ID_BYTES);
      const token = this.#tokens.mint(from, header.dcid, retryId);
      this.#reply(from, (out) => quiche.retry(header.scid, header.dcid, retryId, token, header.version, out));
      return;
    }
    const connection = this.#accept(header.dcid, originalId, from);
    connection.receive(datagram, from);
    if (full) connection.refuse();
  }

  /** `originalId` comes from a Retry token, and so proves the address. */
  #accept(chosenId: Uint8Array, originalId: Uint8Array | undefined, from: Place): QuicConnection {
    const id = originalId ? chosenId : randomBytes(CONNECTION_ID_BYTES);
    // The client uses the id that it chose until our first packet reaches it.
    const routes = [routeOf(id), routeOf(chosenId)];
    const { handshakeTimeoutMs, smallDatagrams, duplicates = true } = this.options;
    const datagramBytes = isLoopback(from.host) && !smallDatagrams ? LOCAL_DATAGRAM_BYTES : DATAGRAM_BYTES;
    const config = this.configs.get(datagramBytes) as Config;
    config.setStatelessResetToken(this.resets.tokenFor(id));
    const quic = this.quiche.Connection.accept(id, originalId, ONLY_PATH.to, ONLY_PATH.from, config);
    const connection: QuicConnection = new QuicConnection(quic, from, {
      socket: this.socket,
      handshakeTimeoutMs,
      datagramBytes,
      duplicates,
      established: () => {
        if (!this.#unproven.has(connection)) return;
        if (this.#addressIsFull(from.host)) {
          connection.refuse();
          return;
        }
        this.#unproven.delete(connection);
        this.#countByAddress.add(from.host, 1);
      },
      stream: (stream) => {
        if (this.#closing) stream.destroy();
        else
          this.onStream(stream, { host: from.host, port: connection.peer.port, id: Buffer.from(id).toString('hex') });
      },
      closed: () => {
        for (const route of routes) this.#routes.delete(route);
        this.#connections.delete(connection);
        if (!this.#unproven.delete(connection)) this.#countByAddress.add(from.host, -1);
      },
    });
    for (const route of routes) this.#routes.set(route, connection);
    this.#connections.add(connection);
    if (originalId) this.#countByAddress.add(from.host, 1);
    else this.#unproven.add(connection);
    return connection;
  }

  #addressIsFull(address: string): boolean {
    const limit = this.options.maxConnectionsPerAddress;
    return limit > 0 && this.#countByAddress.of(address) >= limit;
  }

  #reply(to: Place, write: (out: Uint8Array) => number): void {
    const out = Buffer.allocUnsafe(DATAGRAM_BYTES);
    this.socket.send(out.subarray(0, write(out)), out.length, to);
  }
}
