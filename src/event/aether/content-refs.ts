// Content addresses, by which carriers name each other.
import canonicalize from 'canonicalize';
import { blake3, encodeUtf8, toHex } from '../bytes/platform.js';
import { checkUnicode } from '../json/fields.js';

export const REF_PREFIX = 'hash://blake3/';

export interface Hashed {
  readonly signal: { readonly id?: unknown };
  readonly provenance: { readonly signatures?: unknown };
}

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

/** Left out are `signal.id`, which is this hash, and `provenance.signatures`, which cover it. */
export function carrierHash({
  signal: { id: _id, ...signal },
  provenance: { signatures: _signatures, ...provenance },
  ...rest
}: Hashed): string {
  return refOf({ ...rest, signal, provenance });
}
