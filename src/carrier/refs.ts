// Content addresses, and checking what names them.

import { z } from 'zod';
import { REF_PREFIX } from '../event/aether/content-refs.js';
import { RelayError } from '../event/errors.js';
import { pubkeyOf } from '../files/typed-keys.js';

export { canonical, REF_PREFIX, refOf } from '../event/aether/content-refs.js';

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
