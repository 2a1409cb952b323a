// What a chain of delegation tokens (Aether §8) grants.
import { shareClass } from '../across-copies.js';
import { isHex } from '../bytes/bytes.js';
import { blake3, encodeUtf8, fromHex, toHex, verifyEd25519 } from '../bytes/platform.js';
import { quoted } from '../errors.js';
import { isObject } from '../json/json.js';
import { parseUint64, unixTimeToNs } from '../time.js';

/** Plain JSON. A time is nanoseconds, in a decimal string since JSON numbers would round it, or else seconds. */
export interface Token {
  readonly issuer: string;
  readonly subject: string;
  readonly capability: string;
  readonly caveats: Readonly<Record<string, string | number>>;
  readonly signature: string;
}

export type CapabilityFault =
  'malformed' | 'forged' | 'untrusted' | 'widened' | 'not_granted' | 'not_in_force' | 'used_up';

export class CapabilityError extends Error {
  override readonly name: string = 'CapabilityError';

  constructor(
    readonly code: CapabilityFault,
    message: string,
  ) {
    super(message);
  }
}
shareClass(CapabilityError, 'CapabilityError');

interface Bounds {
  notBefore?: bigint;
  notAfter?: bigint;
  maxUses?: bigint;
}

const MAX_LINKS = 16;
/** In ASCII, every language's canonical JSON is the same. */
const CAPABILITY = /^[!-9;-~]+(:[!-9;-~]+)*$/;
const MAX_CAPABILITY_LENGTH = 1024;

export function tokenId({ issuer, subject, capability, caveats }: Omit<Token, 'signature'>): string {
  const names = ['capability', 'caveats', 'issuer', 'subject', ...Object.keys(caveats)].sort();
  return toHex(blake3(encodeUtf8(JSON.stringify({ issuer, subject, capability, caveats }, names))));
}

export interface Claim {
  readonly roots: readonly string[];
  readonly subject: string;
  readonly capability: string;
  readonly uses?: Pick<Map<string, number>, 'get' | 'set'> | undefined;
  /** In nanoseconds. */
  readonly time: bigint;
}

/** Throws a CapabilityError unless the chain, which may be any JSON, grants the claim. */
export function checkChain(chain: unknown, { roots, subject, capability, uses, time }: Claim): void {
  const links = checkLinks(chain);
  const [first, last] = [links[0]?.token, links.at(-1)?.token] as [Token, Token];
  if (!roots.includes(first.issuer))
    throw new CapabilityError('untrusted', 'the chain does not begin at a trusted root');
  if (last.subject !== subject) throw new CapabilityError('not_granted', 'the chain was granted to another key');
  if (!covers(last.capability, capability)) {
    throw new CapabilityError('not_granted', `${quoted(last.capability)} does not cover ${quoted(capability)}`);
  }
  for (const { id, notBefore = time, notAfter = time, maxUses } of links) {
    if (time < notBefore) throw new CapabilityError('not_in_force', 'a token is not yet in force');
    if (time > notAfter) throw new CapabilityError('not_in_force', 'a token has expired');
    if (maxUses === undefined) continue;
    if (!uses) throw new CapabilityError('used_up', 'a token has max_uses, and there is no `uses` to count in');
    if ((uses.get(id) ?? 0) >= maxUses) throw new CapabilityError('used_up', `a token has had its ${maxUses} uses`);
  }
  const counted = new Set(links.flatMap(({ id, maxUses }) => (maxUses === undefined ? [] : id)));
  for (const id of counted) uses?.set(id, (uses.get(id) ?? 0) + 1);
}

function covers(granted: string, wanted: string): boolean {
  const parts = wanted.split(':');
  return granted.split(':').every((part, i) => part === parts[i] || (part === '*' && i < parts.length));
}

/** All that does not depend on who asks, for what, and when. A bound that a link leaves out is its parent's. */
export function checkLinks(chain: unknown): (Bounds & { id: string; token: Token })[] {
  if (!Array.isArray(chain) || chain.length === 0 || chain.length > MAX_LINKS) {
    throw new CapabilityError('malformed', `a chain is a list of 1 to ${MAX_LINKS} tokens`);
  }
  let inherited: Bounds = {};
  return chain.map((token: unknown, i) => {
    checkShape(token);
    const [bounds, id, parent] = [boundsOf(token), tokenId(token), chain[i - 1] as Token | undefined];
    if (!verifyEd25519(fromHex(token.signature), fromHex(id), fromHex(token.issuer))) {
      throw new CapabilityError('forged', `token ${i + 1} is not signed by its issuer`);
    }
    if (parent && parent.subject !== token.issuer) {
      throw new CapabilityError('untrusted', `token ${i + 1} is not issued by the subject of the one before`);
    }
    const exceeds = (a: bigint | undefined, b: bigint | undefined): boolean =>
      a !== undefined && b !== undefined && a > b;
    const outlasts = exceeds(inherited.notBefore, bounds.notBefore) || exceeds(bounds.notAfter, inherited.notAfter);
    if (
      outlasts ||
      exceeds(bounds.maxUses, inherited.maxUses) ||
      (parent && !covers(parent.capability, token.capability))
    ) {
      throw new CapabilityError('widened', `token ${i + 1} grants more than its issuer was granted`);
    }
    inherited = { ...inherited, ...bounds };
    return { ...bounds, id, token };
  });
}

function checkShape(token: unknown): asserts token is Token {
  const { issuer, subject, capability, caveats, signature } = isObject(token) ? token : ({} as Record<string, unknown>);
  if (!isHex(issuer, 32) || !isHex(subject, 32) || !isHex(signature, 64) || !isObject(caveats)) {
    throw new CapabilityError('malformed', 'a token has an issuer, a subject and a signature in hex, and caveats');
  }
  if (typeof capability !== 'string' || capability.length > MAX_CAPABILITY_LENGTH || !CAPABILITY.test(capability)) {
    throw new CapabilityError('malformed', 'a capability is parts of printable ASCII, joined by colons');
  }
}

function boundsOf({ caveats }: Token): Bounds {
  const bounds: Bounds = {};
  for (const [name, value] of Object.entries(caveats)) {
    const number = parseUint64(value);
    if (!['not_before', 'not_after', 'expiry', 'max_uses'].includes(name)) {
      throw new CapabilityError('malformed', `the caveat ${quoted(name)} is unknown, so it cannot be honoured`);
    }
    if (number === undefined) throw new CapabilityError('malformed', `the caveat ${name} must be a whole number`);
    const time = unixTimeToNs(number);
    if (name === 'max_uses') bounds.maxUses = number;
    else if (name === 'not_before') bounds.notBefore = time;
    else if (bounds.notAfter === undefined || time < bounds.notAfter) bounds.notAfter = time;
  }
  return bounds;
}
