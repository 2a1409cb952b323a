// The client's half of a native session.

import { shareClass } from '../event/across-copies.js';
import { toHex } from '../event/bytes/platform.js';
import { messageOf, RelayError } from '../event/errors.js';
import { isObject, type JsonObject } from '../event/json/json.js';
import type { Channel } from '../transport/channel.js';
import { encodeMessage, readReplies } from './codec.js';
import { hexBytes, unwrapJson, wrapNoise } from './envelope.js';
import { MessageType } from './generated/aether.js';
import { jsonFrame, readJsonReply } from './json-codec.js';
import { type ClientMessage, errorMessage, type Format, PROTOCOL_VERSION, type RelayMessage } from './messages.js';
import { NoiseXX } from './noise-xx.js';
import { Wire } from './wire.js';

const MAX_FRAME_BYTES = 16 * 1024 * 1024;

/** The relay's answer to HELLO cannot be trusted or understood, so trying again will not help. */
export class HandshakeError extends Error {
  override readonly name: string = 'HandshakeError';
}
shareClass(HandshakeError, 'HandshakeError');

export interface LinkOptions {
  readonly format: Format;
  readonly noise: boolean;
  /** The relay's static Noise key in hex. With it, no other relay is accepted. */
  readonly relayKey?: string | undefined;
  /** Gives up the handshake; it has no effect on an open link. */
  readonly signal?: AbortSignal | undefined;
}

export interface LinkHandler {
  /** For a reader that wants frames as they are. One for which it returns true is not decoded. */
  takeFrame?(frame: Uint8Array): boolean;
  /** An event has had its shape checked, but neither its id nor its signature. */
  message(message: RelayMessage): void;
  /** Called once and last, for a link that opened. */
  closed(error?: Error): void;
}

export interface ClientLink {
  readonly format: Format;
  /** The key that the relay proved to hold; undefined without Noise. */
  readonly relayKey: string | undefined;
  readonly handshakeHash: string | undefined;
  /** As WELCOME names them, such as `max_event_bytes`. */
  readonly limits: Record<string, number>;
  readonly pow: number;
  /** The kinds that `pow` is for, if not all. */
  readonly powKinds: readonly number[] | undefined;
  /** In `binary`, a malformed filter never reaches the relay: its error comes from the link, ahead of other answers. */
  send(message: ClientMessage): void;
  pause(): void;
  resume(): void;
  close(): void;
}

type Terms = Pick<ClientLink, 'format' | 'relayKey' | 'limits' | 'pow' | 'powKinds'>;

/**
 * Takes over the channel and greets the relay. Rejects, and closes the channel, with a HandshakeError, with the
 * RelayError of a relay that refuses the client, with the signal's reason, or with the channel's own failure.
 */
export function openLink(channel: Channel, options: LinkOptions, handler: LinkHandler): Promise<ClientLink> {
  return new Promise((resolve, reject) => {
    const { signal } = options;
    const noise = options.noise ? new NoiseXX(MAX_FRAME_BYTES) : undefined;
    let state: 'greeting' | 'open' | 'closed' = 'greeting';

    const finish = (error?: unknown): void => {
      const previous = state;
      state = 'closed';
      signal?.removeEventListener('abort', abort);
      if (previous === 'greeting') reject(error ?? new Error('the relay closed the connection before WELCOME'));
      else if (previous === 'open') handler.closed(error as Error | undefined);
    };
    const fail = (error: unknown): void => {
      wire.stopReading();
      finish(error);
      channel.destroy();
    };
    const abort = (): void => fail(signal?.reason);
    const deliver = (message: RelayMessage): void => {
      if (state === 'open') handler.message(message);
    };

    const send = (message: ClientMessage): void => {
      try {
        wire.send(encodeMessage(wire.format, message));
      } catch (error) {
        if (!(error instanceof RelayError) || message.type !== 'subscribe') throw error;
        // Such a filter has no binary form.
        queueMicrotask(() => deliver(errorMessage(error, { subId: message.subId })));
      }
    };

    const welcome = (frame: Uint8Array): void => {
      const terms = readWelcome(frame, options, noise);
      wire.switchTo(terms.format);
      if (noise) {
        wire.send(wrapNoise(terms.format, noise.writeHandshake()));
        wire.switchTo(terms.format, noise);
      }
      if (state !== 'greeting') return;
      state = 'open';
      signal?.removeEventListener('abort', abort);
      resolve({
        ...terms,
        handshakeHash: noise?.handshakeHash,
        send,
        pause: () => channel.pause(),
        resume: () => channel.resume(),
        close: () => wire.close(),
      });
    };

    const wire: Wire = new Wire(channel, MAX_FRAME_BYTES, {
      frame(frame) {
        if (state === 'greeting') welcome(frame);
        else if (!handler.takeFrame?.(frame)) for (const message of readReplies(wire.format, frame)) deliver(message);
      },
      broken: fail,
      end: () => wire.close(),
      closed: finish,
    });

    signal?.addEventListener('abort', abort);
    wire.listen();
    if (signal?.aborted) abort();
    else if (options.relayKey !== undefined && !noise) fail(new HandshakeError('pinning a relay key needs Noise'));
    else wire.send(hello(options.format, noise));
  });
}

function hello(format: Format, noise: NoiseXX | undefined): Uint8Array {
  return jsonFrame('json', MessageType.HELLO, {
    type: 'hello',
    version: PROTOCOL_VERSION,
    formats: [...new Set([format, 'json'])],
    noise: noise && { required: true, pattern: 'XX', message: toHex(noise.writeHandshake()) },
  });
}

function readWelcome(frame: Uint8Array, options: LinkOptions, noise: NoiseXX | undefined): Terms {
  let answer: RelayMessage;
  try {
    const json = unwrapJson('json', frame);
    if (json.type === 'welcome') return readTerms(json, options, noise);
    answer = readJsonReply(json);
  } catch (error) {
    throw new HandshakeError(`the handshake failed: ${messageOf(error)}`, { cause: error });
  }
  if (answer.type !== 'error') throw new HandshakeError(`the relay answered HELLO with ${answer.type}`);
  throw new RelayError(answer.code, answer.message, { retryAfterMs: answer.retryAfterMs });
}

function readTerms(welcome: JsonObject, options: LinkOptions, noise: NoiseXX | undefined): Terms {
  if (welcome.version !== PROTOCOL_VERSION) throw new Error(`the relay does not speak version ${PROTOCOL_VERSION}`);
  const format = [options.format, 'json' as const].find((offered) => offered === welcome.format);
  if (!format) throw new Error('the relay chose a format that was not offered');
  const answer = isObject(welcome.noise) ? welcome.noise : {};
  if (!noise && answer.required === true) throw new Error('the relay requires Noise');
  const limits = Object.entries(isObject(welcome.limits) ? welcome.limits : {});
  return {
    format,
    relayKey: noise && authenticate(noise, answer, options.relayKey),
    limits: Object.fromEntries(limits.filter((limit): limit is [string, number] => typeof limit[1] === 'number')),
    pow: typeof welcome.pow === 'number' ? welcome.pow : 0,
    powKinds: Array.isArray(welcome.pow_kinds) ? welcome.pow_kinds : undefined,
  };
}

function authenticate(noise: NoiseXX, answer: JsonObject, pinnedKey: string | undefined): string {
  if (answer.pattern !== 'XX') throw new Error('the relay did not answer with Noise XX');
  noise.readHandshake(hexBytes(answer, 'message'));
  const relayKey = toHex(noise.remoteKey as Uint8Array);
  if (pinnedKey !== undefined && pinnedKey.toLowerCase() !== relayKey) {
    throw new Error(`the relay's key is ${relayKey}, not the pinned key ${pinnedKey}`);
  }
  return relayKey;
}
