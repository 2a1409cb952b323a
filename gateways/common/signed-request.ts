import type { IncomingMessage } from 'node:http';
import { fromBase64 } from '../../src/event/bytes/platform.js';
import { messageOf, RelayError } from '../../src/event/errors.js';
import { parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import type { EventRecord } from '../../src/event/record.js';
import { firstTagValue, type Protocol } from '../../src/event/rules.js';
import { REQUEST_KIND, REQUEST_SECONDS } from '../../src/event/signed-request.js';
import { nsToSeconds } from '../../src/event/time.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { namesRelay, ownUrls } from './places.js';

export function unauthorized(message: string): RelayError {
  return new RelayError('blocked', message, { reason: 'unauthorized' });
}

function faultOf(
  event: EventRecord,
  request: IncomingMessage,
  publicUrls: readonly string[],
  nowMs: number,
): string | undefined {
  if (event.kind !== REQUEST_KIND) return `its kind is not ${REQUEST_KIND}`;
  if (Math.abs(nsToSeconds(event.createdAt) - nowMs / 1000) > REQUEST_SECONDS)
    return `its created_at is not within ${REQUEST_SECONDS} s of now`;
  if (firstTagValue(event.tags, 'method')?.toUpperCase() !== request.method)
    return `its method tag is not ${request.method}`;
  if (!namesRelay(firstTagValue(event.tags, 'u'), ownUrls(request, publicUrls), request.url?.split('?')[0])) {
    return "its u tag is not this route at the relay's address or public URL";
  }
  return event.hasValidId() && event.hasValidSignature() ? undefined : 'its id or signature is wrong';
}

/**
 * The event in an `Authorization` value whose scheme is the protocol's name. Undefined for any other scheme, which may
 * be a proxy's. Throws if the event does not hold.
 */
export function requestProof(
  protocol: Protocol,
  authorization: string | undefined,
  request: IncomingMessage,
  publicUrls: readonly string[],
  nowMs: number,
): EventRecord | undefined {
  const [scheme, token = ''] = authorization?.trim().split(/ +/) ?? [];
  if (scheme?.toLowerCase() !== protocol) return undefined;
  let event: EventRecord;
  try {
    event = parseEvent(protocol, parseJson(fromBase64(token)));
  } catch (error) {
    throw unauthorized(`the authorization is not an event in base64: ${messageOf(error)}`);
  }
  const fault = faultOf(event, request, publicUrls, nowMs);
  if (fault) throw unauthorized(`the authorization does not hold: ${fault}`);
  return event;
}

/** Adds to the peer's identities the key that its request proves, if any. Browsers' streams can set no header, so it may be in the query. */
export function signIn(
  relay: Relay,
  peer: Peer,
  protocol: Protocol,
  request: IncomingMessage,
  publicUrls: readonly string[],
): string | undefined {
  const { headers, url = '' } = request;
  const inQuery = url.includes('authorization=')
    ? new URLSearchParams(url.slice(url.indexOf('?'))).get('authorization')
    : null;
  const authorization = inQuery ?? headers.authorization;
  if (authorization === undefined) return undefined;
  peer.admitRequest();
  const pubkey = requestProof(protocol, authorization, request, publicUrls, relay.now())?.pubkey;
  if (pubkey) peer.client.pubkeys.add(pubkey);
  return pubkey;
}
