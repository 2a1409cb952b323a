// What is told of each hop: in the journal, and on the relay for `aether trace`.
import { z } from 'zod';
import { canonical, ref } from '../carrier/refs.js';
import { HOP_KIND } from '../event/aether/carrier-kinds.js';
import { contentJson } from '../event/json/content.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { type Signer, signEvent } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';
import { OUTCOMES } from './hop.js';

const recordSchema = z.object({
  graph: z.string(),
  /** Its number in the run, which is also the checkpoint before it. */
  checkpoint: z.int(),
  from: z.string(),
  to: z.string(),
  membrane: z.string().optional(),
  /** The hash of the receptor's code. */
  code: ref.optional(),
  input: z.string(),
  outcome: z.enum(OUTCOMES),
  fault: z.string().optional(),
  cause: z.string().optional(),
  copy: ref.optional(),
  outputs: z.array(ref),
});

export type HopRecord = z.infer<typeof recordSchema>;

/** It is in the thread and the tenant of the carrier that made the hop. */
export function signHopEvent(signer: Signer, record: HopRecord, input: EventRecord, nowMs: number): EventRecord {
  const tags = [
    ['input', record.input],
    ...['root', 'tenant'].map((key) => [key, firstTagValue(input.tags, key) ?? '']),
  ];
  return signEvent(signer, { kind: HOP_KIND, createdAt: BigInt(nowMs) * NS_PER_MS, tags, content: canonical(record) });
}

export function hopRecordOf(event: EventRecord): HopRecord | undefined {
  return recordSchema.safeParse(contentJson(event)).data;
}
