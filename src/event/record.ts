import { shareClass } from './across-copies.js';
import { aether } from './aether/rules.js';
import { anp2 } from './anp2/rules.js';
import { compareAt, readUint, readUint64, writeUint, writeUint64 } from './bytes/bytes.js';
import { decodeUtf8, isUtf8, toHex } from './bytes/platform.js';
import { ByteWriter } from './bytes/writer.js';
import { RelayError } from './errors.js';
import type { JsonObject } from './json/json.js';
import { nostr } from './nostr/rules.js';
import {
  CREATED_AT_AT,
  EXPIRES_AT_AT,
  HEADER_BYTES,
  ID_AT,
  KIND_AT,
  PROOF_BYTES,
  PUBKEY_AT,
  SIG_AT,
  TAGS_LENGTH_AT,
} from './record-layout.js';
import {
  type EventFields,
  firstTagValue,
  PROTOCOLS,
  type Protocol,
  type ProtocolRules,
  type StoragePolicy,
  type Tag,
} from './rules.js';
import { MAX_UINT64, NS_PER_MS } from './time.js';

const scratch = new ByteWriter();
const MAX_EXPIRY_MS = 2 ** 48 - 1;
/** Decoded tags take up to twenty times their bytes, so of events with more bytes of them only the latest keep theirs. */
const WIDE_TAGS_BYTES = 16 * 1024;
const MAX_WIDE_BYTES = 512 * 1024;
const wide: EventRecord[] = [];

export function rulesOf(protocol: Protocol): ProtocolRules {
  if (protocol === 'aether') return aether;
  return protocol === 'nostr' ? nostr : anp2;
}

/**
 * An event of any protocol, as one run of bytes that crosses threads and reaches the disk unchanged.
 * Fields are decoded when first read.
 */
export class EventRecord {
  readonly protocol: Protocol;
  readonly kind: number;
  /** Nanoseconds since the epoch, in every protocol. */
  readonly createdAt: bigint;
  /** The event as the `binary` format has it. That keeps it here, so that all subscribers share it. */
  flatTable: Uint8Array | null | undefined;
  #id: string | undefined;
  #pubkey: string | undefined;
  #tags: readonly Tag[] | undefined;
  #json: Uint8Array | undefined;
  #idIsValid: boolean | undefined;

  /** Wraps bytes that `from` made. `seq` is the event's number in the store's log, or 0 if it is not stored. */
  constructor(
    readonly bytes: Uint8Array,
    public seq = 0,
  ) {
    this.protocol = PROTOCOLS[bytes[0] as number] as Protocol;
    this.kind = readUint(bytes, KIND_AT, 8);
    this.createdAt = readUint64(bytes, CREATED_AT_AT);
  }

  /** Checks the fields' shape, but neither the id nor the signature. `pack` must write what the protocol's own would. */
  static from(
    protocol: Protocol,
    fields: EventFields,
    pack: ProtocolRules['pack'] = rulesOf(protocol).pack,
  ): EventRecord {
    const rules = rulesOf(protocol);
    checkHeader(protocol, fields);
    scratch.reset().skip(HEADER_BYTES);
    const tagsLength = pack(fields, scratch);
    const bytes = scratch.take();
    bytes[0] = PROTOCOLS.indexOf(protocol);
    bytes.set(fields.id, ID_AT);
    bytes.set(fields.pubkey, PUBKEY_AT);
    bytes.set(fields.sig, SIG_AT);
    writeUint64(bytes, CREATED_AT_AT, fields.createdAt);
    writeUint(bytes, KIND_AT, 8, fields.kind);
    writeUint(bytes, TAGS_LENGTH_AT, 4, tagsLength);
    const event = new EventRecord(bytes);
    if (!(fields.tags instanceof Uint8Array)) event.#tags = fields.tags;
    writeUint(bytes, EXPIRES_AT_AT, 6, Math.min(rules.expiresAt(event), MAX_EXPIRY_MS));
    return event;
  }

  get rules(): ProtocolRules {
    return rulesOf(this.protocol);
  }

  get id(): string {
    this.#id ??= toHex(this.bytes, ID_AT, PUBKEY_AT);
    return this.#id;
  }

  get pubkey(): string {
    this.#pubkey ??= toHex(this.bytes, PUBKEY_AT, SIG_AT);
    return this.#pubkey;
  }

  get sig(): string {
    return toHex(this.bytes, SIG_AT, PROOF_BYTES);
  }

  get idBytes(): Uint8Array {
    return this.bytes.subarray(ID_AT, PUBKEY_AT);
  }

  get pubkeyBytes(): Uint8Array {
    return this.bytes.subarray(PUBKEY_AT, SIG_AT);
  }

  get sigBytes(): Uint8Array {
    return this.bytes.subarray(SIG_AT, PROOF_BYTES);
  }

  /** The tags as the protocol hashes them. */
  get packedTags(): Uint8Array {
    return this.bytes.subarray(HEADER_BYTES, this.contentAt);
  }

  /** The content as the protocol hashes it. */
  get packedContent(): Uint8Array {
    return this.bytes.subarray(this.contentAt);
  }

  get contentAt(): number {
    return HEADER_BYTES + readUint(this.bytes, TAGS_LENGTH_AT, 4);
  }

  get tags(): readonly Tag[] {
    return this.#tags ?? this.#decodeTags();
  }

  #decodeTags(): readonly Tag[] {
    const { packedTags } = this;
    if (packedTags.length > WIDE_TAGS_BYTES) {
      while (wide.length > 1 && wide.reduce((sum, { contentAt }) => sum + contentAt, 0) > MAX_WIDE_BYTES)
        (wide.shift() as EventRecord).#tags = undefined;
      wide.push(this);
    }
    this.#tags = this.rules.unpackTags(packedTags);
    return this.#tags;
  }

  get content(): Uint8Array {
    return this.rules.unpackContent(this.packedContent);
  }

  /** The content read as UTF-8. */
  get text(): string {
    return decodeUtf8(this.content);
  }

  /** Bytes of tags and content, which is what the size limit counts. */
  get size(): number {
    return this.bytes.length - HEADER_BYTES;
  }

  get policy(): StoragePolicy {
    return this.rules.policy(this.kind);
  }

  /** What a newer event replaces this one by: `protocol:kind:pubkey:parameter`. */
  get address(): string | undefined {
    const { policy } = this;
    if (policy !== 'replaceable' && policy !== 'parameterized') return undefined;
    const parameter = policy === 'parameterized' ? (firstTagValue(this.tags, 'd') ?? '') : '';
    return `${this.protocol}:${this.kind}:${this.pubkey}:${parameter}`;
  }

  /** Milliseconds since the epoch, or 0 for never. */
  get expiresAt(): number {
    return readUint(this.bytes, EXPIRES_AT_AT, 6);
  }

  isExpired(nowMs: number): boolean {
    const { expiresAt } = this;
    return expiresAt !== 0 && expiresAt <= nowMs;
  }

  /** The event in its own protocol's JSON, as UTF-8. Encoded once, however many readers get it. */
  get json(): Uint8Array {
    this.#json ??= this.rules.toJson(this);
    return this.#json;
  }

  /** Its protocol's JSON. Aether's `created_at` is a decimal string here, since a number would round it. */
  toJSON(): JsonObject & { sig: string } {
    const json = JSON.parse(this.toString());
    return this.protocol === 'aether' ? { ...json, created_at: String(this.createdAt) } : json;
  }

  toString(): string {
    return decodeUtf8(this.json);
  }

  /** What `console.log` shows in Node: the properties that a program reads. */
  [Symbol.for('nodejs.util.inspect.custom')](
    depth: number,
    options: object,
    inspect: (value: unknown, options: object) => string,
  ): string {
    if (depth < 0) return '[Event]';
    const { protocol, id, pubkey, kind, createdAt, tags, content } = this;
    const time = new Date(Number(createdAt / NS_PER_MS)).toJSON();
    const body = isUtf8(content) ? { text: this.text } : { content };
    return `Event (${time}) ${inspect({ protocol, id, pubkey, kind, createdAt, tags, ...body }, options)}`;
  }

  hasValidId(): boolean {
    this.#idIsValid ??= compareAt(this.rules.computeId(this), 0, this.bytes, ID_AT, 32) === 0;
    return this.#idIsValid;
  }

  hasValidSignature(): boolean {
    return verifyProof(this.bytes, 0);
  }
}
shareClass(EventRecord, 'EventRecord');

/** Checks the signature in the `PROOF_BYTES` that start at `at`. */
export function verifyProof(bytes: Uint8Array, at: number): boolean {
  return rulesOf(PROTOCOLS[bytes[at] as number] as Protocol).verifySignature(
    bytes.subarray(at + SIG_AT, at + PROOF_BYTES),
    bytes.subarray(at + ID_AT, at + PUBKEY_AT),
    bytes.subarray(at + PUBKEY_AT, at + SIG_AT),
  );
}

/** The order of query results, which also decides a replacement: newer first, then the lower id. */
export function newestFirst(a: EventRecord, b: EventRecord): number {
  if (a.createdAt !== b.createdAt) return a.createdAt > b.createdAt ? -1 : 1;
  return compareAt(a.bytes, ID_AT, b.bytes, ID_AT, 32);
}

function checkHeader(protocol: Protocol, { id, pubkey, sig, kind, createdAt }: EventFields): void {
  if (id.length !== 32) throw new RelayError('invalid_event', 'the id must be 32 bytes');
  if (pubkey.length !== 32) throw new RelayError('invalid_event', 'the public key must be 32 bytes');
  if (sig.length !== 64) throw new RelayError('invalid_event', 'sig must be 64 bytes');
  if (!Number.isInteger(kind)) throw new RelayError('invalid_event', 'kind must be an integer');
  const { maxKind } = rulesOf(protocol);
  if (kind < 0 || kind > maxKind) {
    throw new RelayError('validation_failed', `kind ${kind} is outside 0 to ${maxKind}, the kinds of ${protocol}`);
  }
  if (createdAt < 0n) throw new RelayError('invalid_event', 'created_at must not be negative');
  if (createdAt > MAX_UINT64) throw new RelayError('validation_failed', 'created_at is too far in the future');
}
