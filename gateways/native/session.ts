// The relay's half of a native session, on any transport.

import { signInHashOf } from '../../src/event/aether/sign-in.js';
import { RelayError } from '../../src/event/errors.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Outlet, Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Channel, Unfinished } from '../../src/transport/channel.js';
import { encodeMessage, readRequests } from '../../src/wire/codec.js';
import { formatOfFirstFrame, unwrapJson } from '../../src/wire/envelope.js';
import { MessageType } from '../../src/wire/generated/aether.js';
import { jsonFrame, readJsonRequest } from '../../src/wire/json-codec.js';
import { errorMessage, invalidMessage, type RelayMessage, type Request } from '../../src/wire/messages.js';
import type { Tunnel } from '../../src/wire/tunnel.js';
import { Wire, type WireListener } from '../../src/wire/wire.js';
import { Subscriptions } from './subscriptions.js';
import { answerHello, type NativeOptions, noiseRequired } from './welcome.js';

/** Each is verified on the event loop. */
const MAX_SIGN_INS = 64;

/** Serves the channel until it closes. Never throws. */
export function serveNative(channel: Channel, relay: Relay, options: NativeOptions): void {
  new Session(channel, relay, options).start();
}

class Session implements Outlet, WireListener {
  readonly #wire: Wire;
  /** Set by `start`, unless the relay refuses the connection, in which case no frame is read. */
  #peer: Peer | undefined;
  #subscriptions: Subscriptions | undefined;
  #greeted = false;
  #tunnel: Tunnel | undefined;
  #signIns = 0;
  #handshakeTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly relay: Relay,
    private readonly options: NativeOptions,
  ) {
    this.#wire = new Wire(channel, relay.limits.maxMessageBytes, this);
  }

  start(): void {
    const { channel, relay } = this;
    try {
      this.#peer = relay.connect({ door: channel.transport, address: channel.address }, this);
    } catch (error) {
      this.#wire.stopReading();
      this.#wire.listen();
      this.evict(this.relay.refusalFor(error));
      return;
    }
    this.#handshakeTimer = setTimeout(() => this.#checkHandshake(), relay.limits.handshakeTimeoutMs).unref();
    this.#wire.listen();
  }

  get buffered(): number {
    return this.#wire.buffered;
  }

  get unfinished(): Unfinished | undefined {
    return this.#wire.unfinished;
  }

  drained(): Promise<void> {
    return this.#wire.drained();
  }

  pause(): void {
    this.channel.pause();
  }

  resume(): void {
    this.channel.resume();
  }

  evict(error: RelayError): void {
    // Until the handshake is finished there is no key to seal the reason with.
    if (!this.#wire.awaitsHandshake) this.#send(errorMessage(error));
    this.#peer?.close(error);
    this.#close();
  }

  frame(frame: Uint8Array): void {
    if (this.#greeted) for (const request of this.#read(frame)) this.#handle(request);
    else this.#greet(frame);
  }

  broken(error: unknown): void {
    const refusal = this.relay.refusalFor(error);
    this.#peer?.inOrder(() => this.evict(refusal));
  }

  end(): void {
    this.#peer?.inOrder(() => this.#close());
  }

  closed(): void {
    clearTimeout(this.#handshakeTimer);
    this.#peer?.close();
  }

  #close(): void {
    this.closed();
    this.#wire.close();
  }

  #checkHandshake(): void {
    if (this.#greeted && !this.#wire.awaitsHandshake) return;
    const message = `the handshake was not finished within ${this.relay.limits.handshakeTimeoutMs} ms`;
    this.evict(new RelayError('invalid_message', message, { reason: 'handshake_timeout' }));
  }

  /** Throws, and so ends the session, where going on would give the client less than it or the operator asked for. */
  #greet(frame: Uint8Array): void {
    const helloFormat = formatOfFirstFrame(frame);
    let first: JsonObject;
    try {
      first = unwrapJson(helloFormat, frame);
      if (helloFormat !== 'json' && first.type !== 'hello') throw invalidMessage('a session without HELLO is JSON');
    } catch (error) {
      this.#handle(this.#errorFor(error));
      return;
    }
    if (first.type === 'hello') {
      this.#wire.switchTo(helloFormat);
      const { welcome, format, tunnel } = answerHello(first, this.relay, this.options);
      this.#wire.send(jsonFrame(helloFormat, MessageType.WELCOME, welcome));
      this.#wire.switchTo(format, tunnel);
      this.#tunnel = tunnel;
    } else if (this.options.requireNoiseXX) throw noiseRequired();
    else this.#handle(readJsonRequest(first));
    this.#greeted = true;
  }

  #read(frame: Uint8Array): Request[] {
    try {
      return readRequests(this.#wire.format, frame);
    } catch (error) {
      return [this.#errorFor(error)];
    }
  }

  /** `#handle` counts it. */
  #errorFor(error: unknown): Request {
    return errorMessage(error instanceof RelayError ? error : this.relay.refusalFor(error));
  }

  #handle(request: Request): void {
    const peer = this.#peer as Peer;
    if (request.type === 'publish') this.#publish(peer, request.event);
    else if (request.type === 'will') this.#leaveWill(peer, request.event);
    else if (request.type !== 'error') {
      this.#subscriptions ??= new Subscriptions(this.relay, peer, (message) => this.#send(message));
      this.#subscriptions.handle(request);
    } else {
      this.relay.stats.refused(request.code);
      peer.inOrder(() => this.#send(request));
    }
  }

  #publish(peer: Peer, event: EventRecord): void {
    const hash = signInHashOf(event);
    if (hash !== undefined) {
      const reply = this.#signIn(peer, event, hash);
      peer.inOrder(() => this.#send(reply));
      return;
    }
    peer.publish(event, (result, receivers) => {
      const eventId = event.id;
      this.#send(
        typeof result === 'string'
          ? { type: 'ack', eventId, status: result, receivers }
          : errorMessage(result, { eventId }),
      );
    });
  }

  #leaveWill(peer: Peer, event: EventRecord | null): void {
    const eventId = event?.id;
    if (event && signInHashOf(event) !== undefined) {
      this.#handle(errorMessage(invalidMessage('a sign-in cannot be a will'), { eventId }));
      return;
    }
    peer.will.leave(event, (refusal) => {
      if (refusal) this.#send(errorMessage(refusal, { eventId }));
      else this.#send(eventId === undefined ? { type: 'withdrawn' } : { type: 'ack', eventId, status: 'held' });
    });
  }

  #signIn(peer: Peer, event: EventRecord, hash: string): RelayMessage {
    const eventId = event.id;
    const refusal = (message: string): RelayMessage =>
      errorMessage(this.relay.refusalFor(new RelayError('validation_failed', message)), { eventId });
    if (++this.#signIns > MAX_SIGN_INS) return refusal(`a session may sign in ${MAX_SIGN_INS} times`);
    if (hash !== this.#tunnel?.handshakeHash)
      return refusal("the noise tag is not the hash of this session's Noise XX handshake");
    if (!event.hasValidId() || !event.hasValidSignature()) return refusal('invalid signature');
    peer.client.pubkeys.add(event.pubkey);
    return { type: 'ack', eventId, status: 'forwarded' };
  }

  #send(message: RelayMessage): void {
    this.#wire.send(encodeMessage(this.#wire.format, message));
  }
}
