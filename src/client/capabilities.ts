// Delegation tokens (Aether §8). Whoever is asked to act checks the chain, as a relay does for a group's members.
import { CapabilityError, checkChain, checkLinks, type Token, tokenId } from '../event/aether/tokens.js';
import { ed25519Signer, fromHex, toHex } from '../event/bytes/platform.js';
import { NS_PER_MS } from '../event/time.js';
import { hexOf, signer } from './input/keys.js';
import { optionReader } from './input/options.js';
import { instant, spanOf, type Time } from './input/times.js';
import { asGiven, type Loosened, listOf, orNone, text, wrong } from './input/values.js';
import type { Key } from './key.js';

export interface Grant {
  readonly subject: string;
  /** Parts joined by colons. `storage:write` covers `storage:write:bucket_a`, and a part `*` covers any. */
  readonly capability: string;
  readonly notBefore?: Date;
  readonly notAfter?: Date;
  readonly maxUses?: number | undefined;
}

export interface Demand {
  /** The keys that may begin a chain. */
  readonly roots: readonly string[];
  /** Who is asking, as proved by the signature of their request. */
  readonly subject: string;
  readonly capability: string;
  /** How often each token, by id, has been used; a chain that passes is counted. Keep it for as long as they live. */
  readonly uses?: Pick<Map<string, number>, 'get' | 'set'>;
  readonly now?: Date;
}

type LooseGrant = Loosened<Grant, { readonly notBefore?: Time | undefined; readonly notAfter?: Time | undefined }>;
type LooseDemand = Loosened<Demand, { readonly now?: Time | undefined }>;

/** An earlier time, in nanoseconds, would be read back as seconds. */
const EARLIEST_MS = 1e9;

/** What is no key is left as it is, for the check of the chain to refuse. */
const keyIfAny = (value: unknown): string => hexOf(value) ?? (value as string);

function counts(value: unknown, name: string): Demand['uses'] {
  const { get, set } = value as Map<string, number>;
  if (typeof get !== 'function' || typeof set !== 'function') throw wrong(name, 'a Map', value);
  return value as Demand['uses'];
}

// Any unknown name may be a limit that the caller counts on.
const readGrant = optionReader<LooseGrant>(
  'a grant',
  { subject: keyIfAny, capability: asGiven, notBefore: orNone(timeOf), notAfter: orNone(timeOf), maxUses: asGiven },
  { guarded: 'all', advice: { caveats: 'notBefore, notAfter and maxUses go beside the capability' } },
);
const readDemand = optionReader<LooseDemand & { now?: bigint }>(
  'verifyChain',
  { roots: listOf(keyIfAny), subject: keyIfAny, capability: text, uses: orNone(counts), now: orNone(instant) },
  { guarded: ['roots', 'subject', 'capability', 'uses', 'now'] },
);

/** Begins a chain. */
export function issue(key: Key, grant: LooseGrant): Token[] {
  return delegate(key, [], grant);
}

/** Returns the chain with one more link, which may only narrow what the key was granted. */
export function delegate(key: Key, chain: readonly Token[], given: LooseGrant): Token[] {
  if (signer<Key>(key, 'key').protocol === 'nostr') throw new TypeError('tokens are signed with an Aether or ANP2 key');
  if (!Array.isArray(chain)) throw wrong('the chain', 'the list of tokens that issue or delegate gave', chain);
  const grant = readGrant(given);
  const caveats = JSON.parse(
    JSON.stringify({ not_before: grant.notBefore, not_after: grant.notAfter, max_uses: grant.maxUses }),
  );
  const body = { issuer: key.pubkey, subject: grant.subject, capability: grant.capability, caveats };
  const signature = toHex(ed25519Signer(fromHex(key.exportSecret())).sign(fromHex(tokenId(body))));
  const longer = [...chain, { ...body, signature }];
  checkLinks(longer);
  return longer;
}

/** Throws a CapabilityError unless the chain, which may be any JSON, grants what is demanded. */
export function verifyChain(chain: unknown, demand: LooseDemand): void {
  const { roots, subject, capability, uses, now: time = BigInt(Date.now()) * NS_PER_MS } = readDemand(demand);
  if (!roots || capability === undefined) throw new TypeError('verifyChain needs roots, subject and capability');
  checkChain(chain, { roots, subject, capability, uses, time });
}

function timeOf(value: unknown, name: string): string {
  const ns = spanOf(value, name)?.start ?? 0n;
  if (ns >= BigInt(EARLIEST_MS) * NS_PER_MS) return String(ns);
  throw new CapabilityError(
    'malformed',
    `${name}: a token's dates must be valid, and from ${new Date(EARLIEST_MS).toJSON()} on`,
  );
}
