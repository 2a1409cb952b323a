import type { ByteWriter } from './bytes/writer.js';
import type { JsonObject } from './json/json.js';

/** A protocol's position here is its number in stored records and in the binary format. */
export const PROTOCOLS = ['aether', 'nostr', 'anp2'] as const;
export type Protocol = (typeof PROTOCOLS)[number];

export function isProtocol(value: unknown): value is Protocol {
  return PROTOCOLS.includes(value as Protocol);
}

/** A key followed by its values. */
export type Tag = readonly string[];

export type StoragePolicy = 'immutable' | 'replaceable' | 'ephemeral' | 'parameterized';

/** What an author signs, but for the key. */
export interface EventBody {
  readonly kind: number;
  /** Nanoseconds in every protocol; Nostr and ANP2 take whole seconds only. */
  readonly createdAt: bigint;
  readonly tags: readonly Tag[];
  readonly content: string | Uint8Array;
}

export interface EventFields extends Omit<EventBody, 'tags'> {
  /** Or already packed, as the protocol hashes them. */
  readonly tags: readonly Tag[] | Uint8Array;
  readonly id: Uint8Array;
  readonly pubkey: Uint8Array;
  readonly sig: Uint8Array;
}

/** What a protocol's rules read of a record. */
export interface PackedEvent extends Omit<EventBody, 'content'> {
  readonly bytes: Uint8Array;
  readonly contentAt: number;
  readonly content: Uint8Array;
  readonly id: string;
  readonly pubkey: string;
  readonly sig: string;
}

/** Everything in which the three protocols differ. */
export interface ProtocolRules {
  readonly maxKind: number;
  readonly maxSecondsAhead: number;
  /** Whether a tag filter looks at every value of a tag, or only at its first. */
  readonly matchesEveryTagValue: boolean;
  /** Whether stores index this tag. A filter on any other tag still matches, by scanning. */
  indexesTag(key: string): boolean;
  policy(kind: number): StoragePolicy;
  /** Checks the body's shape and writes its tags and content as the record holds them. Returns the tags' length. */
  pack(body: EventFields, out: ByteWriter): number;
  unpackTags(packed: Uint8Array): Tag[];
  unpackContent(packed: Uint8Array): Uint8Array;
  /** Milliseconds since the epoch, or 0 for never. */
  expiresAt(event: PackedEvent): number;
  computeId(event: PackedEvent): Uint8Array;
  verifySignature(signature: Uint8Array, id: Uint8Array, pubkey: Uint8Array): boolean;
  /** Reads the protocol's own JSON; `pack` checks the tags. What it returns lasts until the next call. */
  fromJson(json: JsonObject): EventFields;
  toJson(event: PackedEvent): Uint8Array;
}

export function firstTagValue(tags: readonly Tag[], key: string): string | undefined {
  return tags.find((tag) => tag[0] === key)?.[1];
}

/** The kind ranges that Aether (§4.2) and NIP-01 have in common. */
export function policyByRange(kind: number): StoragePolicy {
  if (kind < 10_000 || kind >= 40_000) return 'immutable';
  if (kind < 20_000) return 'replaceable';
  return kind < 30_000 ? 'ephemeral' : 'parameterized';
}
