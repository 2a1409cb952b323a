// Content addresses and identities.
import { base58 } from '@scure/base';
import canonicalize from 'canonicalize';
import { z } from 'zod';
import { blake3, encodeUtf8, fromHex, toHex } from '../event/bytes/platform.js';
import { RelayError } from '../event/errors.js';
import { checkUnicode } from '../event/json/fields.js';

export const REF_PREFIX = 'hash://blake3/';
/** The multicodec of an Ed25519 public key. */
const ED25519 = 'ed01';
const DID_PREFIX = 'did:key:z';

/** RFC 8785. */
export function canonical(value: unknown): string {
  // The library lets lone surrogates through, and JSON.stringify escapes nothing else from that range.
  JSON.stringify(value, (key, item) => {
    checkUnicode(key, 'a key');
    if (typeof item === 'string') checkUnicode(item, 'a string');
    return item;
  });
  return canonicalize(value) as string;
}

export function refOf(value: unknown): string {
  return REF_PREFIX + toHex(blake3(encodeUtf8(canonical(value))));
}

export function didOf(pubkey: string): string {
  return DID_PREFIX + base58.encode(fromHex(ED25519 + pubkey));
}

/** In hex. Undefined for anything but an Ed25519 did:key. */
export function pubkeyOf(did: string): string | undefined {
  if (!/^did:key:z[1-9A-HJ-NP-Za-km-z]{47}$/.test(did)) return undefined;
  const hex = toHex(base58.decode(did.slice(DID_PREFIX.length)));
  return hex.length === 68 && hex.startsWith(ED25519) ? hex.slice(ED25519.length) : undefined;
}

export const ref: z.ZodString = z
  .string()
  .regex(/^hash:\/\/blake3\/[0-9a-f]{64}$/, { error: `must be ${REF_PREFIX} and 64 hex characters` });
export const did: z.ZodString = z.string().refine(pubkeyOf, { error: 'must be an Ed25519 did:key' });
/** A key that an operator writes, as hex or as a did:key. It is read as hex. */
export const anyKey: z.ZodType<string, string> = z
  .string()
  .transform((text) => pubkeyOf(text) ?? text.toLowerCase())
  .refine((text) => /^[0-9a-f]{64}$/.test(text), { error: 'must be 64 hex characters or a did:key' });

export function invalid(message: string): RelayError {
  return new RelayError('validation_failed', message);
}

/** Throws one line that names the field at fault, under `what`. */
export function parsed<Shape>(schema: z.ZodType<Shape>, value: unknown, what: string): Shape {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [issue] = error.issues;
  throw invalid(
    `${[what, ...(issue?.path ?? [])].filter((part) => part !== '').join('.') || 'the top level'}: ${issue?.message}`.slice(
      0,
      500,
    ),
  );
}
