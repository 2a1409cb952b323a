// The form of a rule file.
import { z } from 'zod';
import { SAFETY_CLASSES } from '../carrier/schema.js';
import { anyKey } from '../files/key-schema.js';

export const STAGES = ['publish', 'read', 'egress'] as const;
export type Stage = (typeof STAGES)[number];
export const LIMIT_KEYS = [
  'author',
  'identity',
  'emitter',
  'address',
  'door',
  'kind',
  'protocol',
  'community',
  'tenant',
] as const;
export type LimitKey = (typeof LIMIT_KEYS)[number];

const MAX_RULES = 1000;
const PERIODS_MS: Record<string, number> = { s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

function oneOrMore<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z.preprocess((value) => (Array.isArray(value) ? value : [value]), z.array(item).min(1));
}

const paths = oneOrMore(
  z
    .string()
    .min(1)
    .transform((path) => path.replace(/^payload\./, '')),
);
const rate = z
  .string()
  .regex(/^[1-9]\d{0,8}\/(s|min|h|d)$/, { error: 'must be like 10/s, 60/min, 100/h or 1000/d' })
  .transform((text) => ({
    text,
    count: Number.parseInt(text, 10),
    periodMs: PERIODS_MS[text.split('/')[1] as string] as number,
  }));

const common = {
  name: z.string().min(1).max(128),
  on: oneOrMore(z.enum(STAGES)).optional(),
  when: z.union([z.string(), z.boolean().transform(String)]).optional(),
  /** For the client. */
  message: z.string().max(500).optional(),
};
/** Moves the copy to another tenant. */
const tenant = z.string().min(1).optional();

const rule = z.discriminatedUnion('action', [
  z.strictObject({ ...common, action: z.enum(['allow', 'deny', 'quarantine']) }),
  z.strictObject({
    ...common,
    action: z.literal('limit'),
    rate,
    per: oneOrMore(z.enum(LIMIT_KEYS)).default(['author']),
  }),
  z
    .strictObject({
      ...common,
      action: z.literal('require_signatures'),
      signers: oneOrMore(anyKey),
      threshold: z.int().min(1).default(1),
      else: z.enum(['deny', 'quarantine']).default('deny'),
    })
    .refine(({ signers, threshold }) => threshold <= new Set(signers).size, {
      error: 'its threshold is above its number of signers',
    }),
  z
    .strictObject({
      ...common,
      action: z.literal('redact'),
      fields: paths.optional(),
      classes: oneOrMore(z.enum(SAFETY_CLASSES)).optional(),
      tenant,
    })
    .refine(({ fields, classes }) => fields ?? classes, { error: 'a redaction needs fields or classes' }),
  z.strictObject({ ...common, action: z.literal('downgrade'), keep: paths, tenant }),
]);

export const ruleFileSchema = z.strictObject({
  rules: z.array(rule).max(MAX_RULES),
  /** Each tenant's members. */
  tenants: z.record(z.string(), z.array(anyKey)).default({}),
});

export type RuleText = z.output<typeof rule>;
export type Reduction = Extract<RuleText, { action: 'redact' | 'downgrade' }>;
