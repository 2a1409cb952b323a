import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { whileOpening } from '../abort.js';
import type { Channel } from '../channel.js';
import { openUdp } from '../udp/open.js';
import { type Config, loadQuiche, ONLY_PATH, type Quiche } from './binding.js';
import {
  CONNECTION_ID_BYTES,
  createConfig,
  DATAGRAM_BYTES,
  isLoopback,
  LOCAL_DATAGRAM_BYTES,
  type Tuning,
} from './config.js';
import { QuicConnection } from './connection.js';
import { Tickets } from './early-data.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;
/** A ticket comes right after the handshake, or never. */
const LOOKS_FOR_A_TICKET = 16;

const tickets = new Tickets();
/** By the size of datagram that they offer. */
const configs = new Map<number, Config>();

export interface QuicConnectOptions extends Tuning {
  readonly host: string;
  readonly port: number;
  readonly signal?: AbortSignal | undefined;
  /** There is another way to the relay, so a path that goes silent is given up in seconds. */
  readonly hasFallback?: boolean;
}

/**
 * Opens a connection with one stream, and closes it after its last. Tries each of the host's addresses in turn. At a
 * relay that it has met before it resolves at once, so that a HELLO can leave with the first packet; a failure to
 * connect then closes the channel.
 */
export async function connectQuic(options: QuicConnectOptions): Promise<Channel> {
  const quiche = await loadQuiche();
  let failure: unknown;
  for (const { address } of await whileOpening(lookup(options.host, { all: true }), options.signal)) {
    options.signal?.throwIfAborted();
    try {
      return await connectTo(quiche, address, options);
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

async function connectTo(quiche: Quiche, address: string, options: QuicConnectOptions): Promise<Channel> {
  const { host, port, signal, hasFallback, duplicates = true, offload = true } = options;
  const [place, relay] = [{ host: address, port }, `${host} ${address} ${port}`];
  const socket = await openUdp({ role: 'client', place }, offload);
  let connection: QuicConnection | undefined;

  const opening = new Promise<Channel>((resolve, reject) => {
    signal?.throwIfAborted();
    const datagramBytes = isLoopback(address) ? LOCAL_DATAGRAM_BYTES : DATAGRAM_BYTES;
    const config = configs.get(datagramBytes) ?? createConfig(quiche, datagramBytes);
    configs.set(datagramBytes, config);
    const [serverName, id] = [isIP(host) ? null : host, randomBytes(CONNECTION_ID_BYTES)];
    const quic = quiche.Connection.connect(serverName, id, ONLY_PATH.to, ONLY_PATH.from, config);
    const ticket = tickets.get(relay);
    if (ticket) quic.setSession(ticket);
    let [established, looksLeft] = [false, LOOKS_FOR_A_TICKET];

    const openStream = (urgent: boolean): Channel => {
      if (quic.peerStreamsLeftBidi() === 0) throw new Error('the QUIC server allows no more streams');
      const stream = opened.openStream(urgent);
      void stream.finished.then(() => opened.streams.size === 0 && opened.close());
      return Object.assign(stream, { sibling: () => openStream(true) });
    };
    const openFirstStream = (): void => {
      if (quic.peerStreamsLeftBidi() > 0) resolve(openStream(false));
      else opened.close(new Error('the QUIC server allows no streams'));
    };
    const opened: QuicConnection = new QuicConnection(quic, place, {
      socket,
      handshakeTimeoutMs: HANDSHAKE_TIMEOUT_MS,
      hasFallback,
      datagramBytes,
      duplicates,
      established() {
        established = true;
        if (!ticket) openFirstStream();
      },
      heard() {
        const next = looksLeft-- > 0 && quic.session();
        if (!next) return;
        looksLeft = 0;
        tickets.keep(relay, Uint8Array.from(next));
      },
      closed(error) {
        if (!established) tickets.forget(relay);
        void socket.close();
        reject(error ?? new Error('the server closed the QUIC connection during the handshake'));
      },
    });
    connection = opened;
    socket.listen({ datagram: (datagram) => opened.receive(datagram), refused: (error) => opened.close(error) });
    if (ticket) openFirstStream();
  });

  return whileOpening(opening, signal, () => (connection ?? socket).close());
}
