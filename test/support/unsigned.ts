// Stores check no signature, so events without one fill them quickly.
import { createHash } from 'node:crypto';
import { EventRecord } from '../../src/event/record.js';
import type { Protocol, Tag } from '../../src/event/rules.js';
import { SECOND } from './records.js';

const digest = (text: string) => createHash('sha256').update(text).digest();
let made = 0;

export const keyOf = (name: string | number) => digest(`key ${name}`).toString('hex');

export function unsigned(
  { by = 'ada' as string | number, kind = 1, at = 1000, tags = [] as Tag[] },
  protocol: Protocol = 'nostr',
) {
  const [id, pubkey] = [digest(`event ${made++}`), digest(`key ${by}`)];
  const createdAt = BigInt(at) * SECOND;
  return EventRecord.from(protocol, { id, pubkey, sig: new Uint8Array(64), kind, createdAt, tags, content: '' });
}

export const times = <Item>(length: number, make: (i: number) => Item) => Array.from({ length }, (_, i) => make(i));

/** Gives whole numbers below a bound, the same ones in every run. */
export function seeded(seed: number) {
  let state = seed;
  return (bound: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
