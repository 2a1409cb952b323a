import { toHex } from '../../src/event/bytes/platform.js';
import { RelayError } from '../../src/event/errors.js';
import { isObject, type JsonObject } from '../../src/event/json/json.js';
import { MAX_SEARCH_LENGTH } from '../../src/event/search/search.js';
import type { Relay } from '../../src/relay/relay.js';
import { hexBytes } from '../../src/wire/envelope.js';
import { FORMATS, type Format, invalidMessage, PROTOCOL_VERSION } from '../../src/wire/messages.js';
import type { NoiseKeys } from '../../src/wire/noise-keys.js';
import { NoiseXX } from '../../src/wire/noise-xx.js';
import { OlderExchange } from '../../src/wire/older-exchange.js';
import type { Tunnel } from '../../src/wire/tunnel.js';

export interface NativeOptions {
  readonly noiseKeys: NoiseKeys;
  /** Refuses sessions in the clear and those that ask for the older key exchange. */
  readonly requireNoiseXX: boolean;
}

interface Agreement {
  readonly welcome: JsonObject;
  readonly format: Format;
  readonly tunnel: Tunnel | undefined;
}

export function noiseRequired(): RelayError {
  return new RelayError('blocked', 'this relay requires a HELLO that asks for Noise XX');
}

/** Throws a RelayError for a HELLO that cannot be granted. */
export function answerHello(hello: JsonObject, { limits, difficulty }: Relay, options: NativeOptions): Agreement {
  if ((hello.version ?? PROTOCOL_VERSION) !== PROTOCOL_VERSION) {
    throw invalidMessage(`this relay speaks version ${PROTOCOL_VERSION} only`);
  }
  const offered = hello.formats ?? [];
  if (!Array.isArray(offered)) throw invalidMessage('formats must be a list');
  const format = FORMATS.find((known) => offered.includes(known)) ?? 'json';
  const { noise, tunnel } = answerNoise(hello.noise ?? {}, limits.maxMessageBytes, options);
  const welcome = {
    type: 'welcome',
    version: PROTOCOL_VERSION,
    format,
    noise,
    limits: {
      max_message_bytes: limits.maxMessageBytes,
      max_event_bytes: limits.maxEventBytes,
      max_tags: limits.maxTags,
      max_subscriptions: limits.maxSubscriptions,
      max_sub_id_length: limits.maxSubscriptionIdLength,
      max_filters: limits.maxFilters,
      max_filter_values: limits.maxFilterValues,
      max_search_length: MAX_SEARCH_LENGTH,
      default_limit: limits.defaultLimit,
      max_limit: limits.maxLimit,
      max_pending_events: limits.maxPendingEvents,
      max_backlog_bytes: limits.maxBacklogBytes,
      max_group_members: limits.maxGroupMembers,
      max_unsettled_events: limits.maxUnsettledEvents,
      max_will_bytes: limits.maxWillBytes,
    },
    pow: difficulty.bits,
    pow_kinds: difficulty.kinds,
  };
  return { welcome, format, tunnel };
}

function answerNoise(
  offer: unknown,
  maxFrameBytes: number,
  { noiseKeys, requireNoiseXX }: NativeOptions,
): { noise: JsonObject; tunnel?: Tunnel } {
  if (!isObject(offer)) throw invalidMessage('noise must be an object');
  if (offer.pattern === 'XX') {
    const tunnel = new NoiseXX(maxFrameBytes, noiseKeys);
    tunnel.readHandshake(hexBytes(offer, 'message'));
    return { noise: { required: true, pattern: 'XX', message: toHex(tunnel.writeHandshake()) }, tunnel };
  }
  if (offer.pattern !== undefined && offer.pattern !== null) throw invalidMessage('the only Noise pattern is XX');
  if (requireNoiseXX) throw noiseRequired();
  if (!offer.required) return { noise: { required: false } };
  const tunnel = new OlderExchange(hexBytes(offer, 'pubkey'));
  return { noise: { required: true, pubkey: toHex(tunnel.publicKey) }, tunnel };
}
