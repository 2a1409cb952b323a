// Who is looking. One signature buys a token for reading, since a browser extension asks its owner about each.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Context } from 'hono';
import type { Membrane } from '../../../src/access/membrane.js';
import { RelayError } from '../../../src/event/errors.js';
import type { Protocol } from '../../../src/event/rules.js';
import { type Client, readingRefusal } from '../../../src/relay/policy.js';
import { RateLimiter } from '../../../src/relay/publishing/rate-limiter.js';
import type { Relay } from '../../../src/relay/relay.js';
import { addressGroup } from '../../../src/transport/address.js';
import type { HttpEnv } from '../../common/gateway.js';
import { requestProof, unauthorized } from '../../common/signed-request.js';
import type { Session } from '../answers.js';

export interface Admission {
  readonly membrane: Membrane;
  readonly adminKey: readonly string[];
  readonly publicUrl: readonly string[];
}

export interface Visitor {
  readonly client: Client;
  readonly isAdmin: boolean;
  /** When its token ends, if it has one. */
  readonly until?: number;
}

/** The HTTP gateway's, so that a rule which names that holds here too. */
const DOOR = 'http';
const SESSION_MS = 3_600_000;
/** For each address. */
const [SIGN_INS_PER_SECOND, REQUESTS_PER_SECOND] = [10, 100];
const TOKEN = /^([0-9a-f]{64})\.(\d{1,16})\.([0-9a-f]{64})$/;

export function sessionOver(): RelayError {
  return unauthorized('the session has ended, or is from another relay; sign in again');
}

export class Visitors {
  /** Tokens are sealed and not kept, so there is no table for strangers to fill. */
  readonly #secret = randomBytes(32);
  readonly #signIns = new RateLimiter(SIGN_INS_PER_SECOND);
  readonly #requests = new RateLimiter(REQUESTS_PER_SECOND);

  constructor(
    private readonly relay: Relay,
    private readonly admission: Admission,
  ) {}

  signIn({ env: { incoming, address } }: Context<HttpEnv>): Session {
    this.#admit(address, this.#signIns);
    const { relay, admission } = this;
    const proofOf = (protocol: Protocol) =>
      requestProof(protocol, incoming.headers.authorization, incoming, admission.publicUrl, relay.now());
    const pubkey = (proofOf('nostr') ?? proofOf('aether'))?.pubkey;
    if (!pubkey) throw unauthorized('the request is not signed by a Nostr or Aether key');
    const [claim, { client, isAdmin }] = [
      `${pubkey}.${Math.floor(relay.now()) + SESSION_MS}`,
      this.#holderOf(pubkey, address),
    ];
    const token = `${claim}.${this.#seal(claim).toString('hex')}`;
    return { token, pubkey, is_admin: isAdmin, may_read: relay.readerRefusal(client) === undefined };
  }

  /** Throws for a token that does not hold. Any other scheme may be a proxy's, and leaves the visitor unknown. */
  identify({ env: { incoming, address } }: Context<HttpEnv>): Visitor {
    this.#admit(address, this.#requests);
    const [scheme, token = ''] = incoming.headers.authorization?.trim().split(/ +/) ?? [];
    if (scheme?.toLowerCase() !== 'console') return { client: clientOf(address), isAdmin: false };
    const [, pubkey, until, seal = ''] = TOKEN.exec(token) ?? [];
    if (!pubkey || !timingSafeEqual(Buffer.from(seal, 'hex'), this.#seal(`${pubkey}.${until}`))) throw sessionOver();
    if (Number(until) <= this.relay.now()) throw sessionOver();
    return { ...this.#holderOf(pubkey, address), until: Number(until) };
  }

  requireAdmin(context: Context<HttpEnv>): void {
    const { client, isAdmin } = this.identify(context);
    if (!isAdmin) throw readingRefusal(client, 'only a key that --admin-key names may see this');
  }

  #holderOf(pubkey: string, address: string): Visitor {
    return { client: clientOf(address, pubkey), isAdmin: this.admission.adminKey.includes(pubkey) };
  }

  #admit(address: string, limiter: RateLimiter): void {
    if (this.admission.membrane.lists.blocks(clientOf(address)))
      throw new RelayError('blocked', 'this address is blocked');
    if (this.relay.limits.requestsPerSecondPerAddress === 0) return;
    const retryAfterMs = limiter.take(addressGroup(address), performance.now());
    if (retryAfterMs > 0)
      throw new RelayError('rate_limited', `an address may ask this ${limiter.count} times a second`, { retryAfterMs });
  }

  #seal(claim: string): Buffer {
    return createHmac('sha256', this.#secret).update(claim).digest();
  }
}

function clientOf(address: string, ...pubkeys: string[]): Client {
  return { door: DOOR, address, pubkeys: new Set(pubkeys) };
}
