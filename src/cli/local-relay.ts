// Where a command goes with no --url: QUIC's default port, whatever that relay's HTTP port is, and else HTTP's.
import { dialer } from '../client/dial.js';
import { pause } from '../client/patience.js';
import { QUIC_HEAD_START_MS } from '../client/route/negotiated.js';
import { readQuicOffer } from '../client/route/quic-offer.js';
import { firstSession } from '../client/route/race.js';
import { isRefusal, openSession, type Route, type Session, type SessionOptions } from '../client/route/session.js';
import { DEFAULT_QUIC_PORT } from '../client/transports.js';
import { messageOf } from '../event/errors.js';
import { LOCAL_HTTP, LOCAL_QUIC } from './local-urls.js';

/** How long a relay on the QUIC port may be silent before what may be another relay is taken instead. */
const BUSY_RELAY_MS = 5000;

export class LocalRoute implements Route {
  #reached: { url: string; relayKey: string | undefined } | undefined;

  open(options: SessionOptions): Promise<Session> {
    return firstSession({
      signal: options.signal,
      favourite: (signal) => this.#openAt(LOCAL_QUIC, { ...options, signal }),
      headStartMs: QUIC_HEAD_START_MS,
      rival: async (signal, quicOut) => {
        const offer = quicOut.aborted ? undefined : await readQuicOffer(new URL(LOCAL_HTTP), quicOut).catch(() => {});
        if (offer?.port !== DEFAULT_QUIC_PORT) await pause(BUSY_RELAY_MS, quicOut);
        signal.throwIfAborted();
        if (isRefusal(quicOut.reason)) throw quicOut.reason;
        return this.#openAt(LOCAL_HTTP, { ...options, signal });
      },
      failure: (quic, http) =>
        isRefusal(http)
          ? http
          : new Error(`${LOCAL_QUIC}: ${messageOf(quic)}; ${LOCAL_HTTP}: ${messageOf(http)}. Start it, or give --url`),
    });
  }

  /** Two relays may hold one default port each, and a command must not move to the other while its own restarts. */
  async #openAt(url: string, options: SessionOptions): Promise<Session> {
    const session = await openSession(dialer(url), options);
    const { relayKey } = session.link;
    if (this.#reached && this.#reached.url !== url && this.#reached.relayKey !== relayKey) {
      session.channel.destroy();
      throw new Error('another relay answers there');
    }
    this.#reached = { url, relayKey };
    return session;
  }
}
