import { compareAt, readUint } from '../../event/bytes/bytes.js';
import type { EventRecord } from '../../event/record.js';
import { PROOF_BYTES, PUBKEY_AT } from '../../event/record-layout.js';

const SLOTS = 2 ** 16;

/** The proofs of recently accepted events, in fixed memory: a newer one takes the slot of an older. */
export class RecentProofs {
  // 255 is no protocol's number, so an empty slot equals no proof.
  readonly #slots = new Uint8Array(SLOTS * PROOF_BYTES).fill(255);

  /** Compares the signature too, so a forgery of a known event does not pass for it. */
  has({ bytes }: EventRecord): boolean {
    return compareAt(this.#slots, slotOf(bytes), bytes, 0, PROOF_BYTES) === 0;
  }

  add({ bytes }: EventRecord): void {
    this.#slots.set(bytes.subarray(0, PROOF_BYTES), slotOf(bytes));
  }
}

/** By the end of the id, because proof of work zeroes its start. */
function slotOf(record: Uint8Array): number {
  return readUint(record, PUBKEY_AT - 2, 2) * PROOF_BYTES;
}
