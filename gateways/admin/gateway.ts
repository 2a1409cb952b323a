// NIP-86.
import { Hono } from 'hono';
import { sha256, toHex } from '../../src/event/bytes/platform.js';
import { RelayError } from '../../src/event/errors.js';
import { isObject, parseJson } from '../../src/event/json/json.js';
import { firstTagValue } from '../../src/event/rules.js';
import type { Relay } from '../../src/relay/relay.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { readBody } from '../common/body.js';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import { withRequestPeer } from '../common/peers.js';
import { requestProof, unauthorized } from '../common/signed-request.js';

export const RPC_TYPE = 'application/nostr+json+rpc';
const MAX_BODY_BYTES = 64 * 1024;

export interface AdminOptions {
  readonly adminKey: readonly string[];
  readonly publicUrl: readonly string[];
}

export function adminGateway(
  relay: Relay,
  { adminKey, publicUrl }: AdminOptions,
  manage: (method: string, params: unknown[]) => Promise<unknown>,
): Gateway {
  const routes = new Hono<HttpEnv>().post('/', async (context, next) => {
    if (adminKey.length === 0 || !context.req.header('Content-Type')?.toLowerCase().startsWith(RPC_TYPE)) return next();
    return withRequestPeer(relay, 'admin', context, async (peer) => {
      peer.admitRequest();
      const { incoming } = context.env;
      const proofOf = (protocol: 'nostr' | 'aether') =>
        requestProof(protocol, incoming.headers.authorization, incoming, publicUrl, relay.now());
      const proof = proofOf('nostr') ?? proofOf('aether');
      if (!proof || !adminKey.includes(proof.pubkey)) throw unauthorized('the request is not signed by an admin key');
      const body = await readBody(incoming, MAX_BODY_BYTES);
      if (firstTagValue(proof.tags, 'payload') !== toHex(sha256(body)))
        throw unauthorized("the authorization's payload tag is not the SHA-256 of the body");
      await relay.sync();
      try {
        const json = parseJson(body);
        const { method, params = [] } = isObject(json) ? json : {};
        if (typeof method !== 'string' || !Array.isArray(params))
          throw invalidMessage('a request has a method and a list of params');
        return context.json({ result: await manage(method, params) });
      } catch (error) {
        if (!(error instanceof RelayError)) throw error;
        return context.json({ result: null, error: error.message });
      }
    });
  });
  return { routes };
}
