// Content addresses, and checking what names them.

import canonicalize from 'canonicalize';
import { z } from 'zod';
import { blake3, encodeUtf8, toHex } from '../event/bytes/platform.js';
import { RelayError } from '../event/errors.js';
import { checkUnicode } from '../event/json/fields.js';
import { pubkeyOf } from '../files/typed-keys.js';

export const REF_PREFIX = 'hash://blake3/';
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

export const ref: z.ZodString = z
  .string()
  .regex(/^hash:\/\/blake3\/[0-9a-f]{64}$/, { error: `must be ${REF_PREFIX} and 64 hex characters` });
export const did: z.ZodString = z.string().refine(pubkeyOf, { error: 'must be an Ed25519 did:key' });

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
