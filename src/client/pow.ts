// Proof of work (Aether §9, NIP-13): a counter in a tag is varied until the id has enough leading zeros.
import { isHex } from '../event/bytes/bytes.js';
import type { EventBody, Protocol, Tag } from '../event/rules.js';
import { type Signer, unsignedEvent } from '../event/sign.js';
import { type Patience, patiently } from './patience.js';
import { COUNTER_DIGITS } from './pow-search.js';
import { startMiner } from './pow-thread.js';

const ANP2_MESSAGE_KIND = 3;

/** The tags that declare the work. The counter is in the last. */
function workTags(protocol: Protocol, { kind, tags }: EventBody, bits: string, counter: string): Tag[] {
  if (protocol === 'nostr') return [['nonce', counter, bits]];
  // An encrypted message's `nonce` is its cipher's, and there is room for only one.
  const isEncrypted = kind === ANP2_MESSAGE_KIND || tags.some(([key, value]) => key === 'nonce' && isHex(value, 24));
  if (protocol === 'aether' || isEncrypted) return [['pow', counter, bits]];
  return [
    ['pow', bits],
    ['nonce', counter],
  ];
}

export async function withProofOfWork(
  signer: Signer,
  body: EventBody,
  bits: number,
  patience: Patience,
): Promise<EventBody> {
  if (!Number.isInteger(bits) || bits < 0 || bits > 64) throw new RangeError('bits must be a whole number up to 64');
  if (bits === 0) return body;
  const withCounter = (counter: string): EventBody => {
    const work = workTags(signer.protocol, body, String(bits), counter);
    return { ...body, tags: [...body.tags.filter(([key]) => !work.some(([name]) => name === key)), ...work] };
  };
  const { bytes } = unsignedEvent(signer, withCounter('0'.repeat(COUNTER_DIGITS)));
  const miner = startMiner({ bytes: Uint8Array.from(bytes), bits });
  return withCounter(await patiently(miner.counter, patience).finally(miner.stop));
}
