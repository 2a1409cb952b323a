// The route of an http(s) URL: QUIC where it works, and else WebSocket.
import { messageOf } from '../../event/errors.js';
import { loadQuiche } from '../../transport/quic/binding.js';
import { pause } from '../patience.js';
import { quicDial } from './quic.js';
import { QuicMemory } from './quic-memory.js';
import { type QuicOffer, readQuicOffer } from './quic-offer.js';
import { firstSession } from './race.js';
import { type Dial, isRefusal, openSession, type Route, type Session, type SessionOptions } from './session.js';
import { hostOf } from './urls.js';

/** How much slower than WebSocket QUIC may be to open, and still be taken. RFC 8305 gives IPv6 as much. */
export const QUIC_HEAD_START_MS = 250;
/** When a remembered port is silent this long, the relay is asked again, in time to answer before WebSocket opens. */
const ASK_AGAIN_MS = 200;
/** With no WebSocket to be had, QUIC gets the time to send a lost packet again. */
const LAST_CHANCE_MS = 3000;

let quicLoads: Promise<boolean> | undefined;

function canLoadQuic(): Promise<boolean> {
  quicLoads ??= loadQuiche().then(
    () => true,
    () => false,
  );
  return quicLoads;
}

/** One attempt to connect. It races whole sessions, since a QUIC dial may resolve before any packet has come back. */
class Negotiation {
  readonly #memory: QuicMemory;
  #quicStartedAt = -Infinity;

  constructor(
    private readonly url: URL,
    private readonly webSocket: Dial,
    private readonly options: SessionOptions,
  ) {
    this.#memory = QuicMemory.of(url);
  }

  async open(): Promise<Session> {
    const { webSocket, options } = this;
    // QUIC's certificate is not checked, so without Noise nothing would show that the same relay answers there.
    if (!options.noise || !(await canLoadQuic())) return openSession(webSocket, options);
    if (!this.#memory.isResting) return this.#race();
    return openSession(webSocket, options).catch((error: unknown) => {
      if (isRefusal(error)) throw error;
      this.#memory.forget();
      options.signal.throwIfAborted();
      return this.#race();
    });
  }

  async #race(): Promise<Session> {
    const session = await firstSession({
      signal: this.options.signal,
      favourite: (signal) => this.#overQuic(signal),
      headStartMs: QUIC_HEAD_START_MS,
      rival: (signal, quicOut) => this.#overWebSocket(signal, quicOut),
      graceMs: (error) => (isRefusal(error) ? 0 : LAST_CHANCE_MS),
      failure: (quicError, cause) => {
        this.#memory.forget();
        const [quic, webSocket] = [messageOf(quicError), messageOf(cause)];
        if (isRefusal(cause) || quic === webSocket) return cause;
        return new Error(`WebSocket: ${webSocket}; QUIC: ${quic}`, { cause });
      },
    });
    if (session.channel.transport === 'quic') session.onBroken = this.#memory.opened();
    else this.#memory.rest();
    return session;
  }

  async #overQuic(signal: AbortSignal): Promise<Session> {
    const remembered = this.#memory.offer;
    const asOfferedNow = async (signal: AbortSignal): Promise<Session> => {
      const offer = await readQuicOffer(this.url, signal);
      this.#memory.learn(offer);
      if (offer.port === remembered?.port && offer.relayKey === remembered.relayKey)
        throw new Error('the offer is the one being tried');
      return this.#takeUp(offer, signal);
    };
    if (!remembered) return asOfferedNow(signal);
    return firstSession({
      signal,
      favourite: (signal) => this.#takeUp(remembered, signal),
      headStartMs: ASK_AGAIN_MS,
      rival: asOfferedNow,
      failure: (error) => error,
    });
  }

  #takeUp({ port, relayKey }: QuicOffer, signal: AbortSignal): Promise<Session> {
    this.#quicStartedAt = performance.now();
    const dial = quicDial({ host: hostOf(this.url), port, hasFallback: true });
    return openSession(dial, { ...this.options, relayKey: this.options.relayKey ?? relayKey, signal });
  }

  /**
   * QUIC cannot start until the status has come, which on a long link is after WebSocket has started. So an open
   * WebSocket waits until QUIC has had as long as it took itself, and the head start.
   */
  async #overWebSocket(signal: AbortSignal, quicOut: AbortSignal): Promise<Session> {
    const startedAt = performance.now();
    const session = await openSession(this.webSocket, { ...this.options, signal });
    const waitMs = this.#quicStartedAt + QUIC_HEAD_START_MS - startedAt;
    if (waitMs > 0) await pause(waitMs, quicOut);
    return session;
  }
}

export function negotiatedRoute(url: URL, webSocket: Dial): Route {
  return { open: (options) => new Negotiation(url, webSocket, options).open() };
}
