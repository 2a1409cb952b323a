import { z } from 'zod';
import { hexOfTyped, KEY_FORMS } from './typed-keys.js';

/** A key that an operator writes. It is read as hex. */
export const anyKey: z.ZodType<string, string> = z
  .string({ error: `must be ${KEY_FORMS}` })
  .refine(hexOfTyped, { error: `must be ${KEY_FORMS}` })
  .transform((text) => hexOfTyped(text) as string);
