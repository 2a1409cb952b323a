import { availableParallelism } from 'node:os';
import { isSoundTombstone, isTombstone } from '../../storage/indexed/tombstone.js';
import { messageOf } from '../event/errors.js';
import { EventRecord } from '../event/record.js';
import { warnOnce } from '../files/warn-once.js';
import { type Lane, Verifier } from '../relay/publishing/verifier.js';

/** Packing the fields again also covers the parts of a record that its id does not. */
function damageOf(event: EventRecord): string | undefined {
  try {
    if (!event.hasValidId()) return 'the id is not the hash of the event';
    const { kind, createdAt, tags, content, idBytes: id, pubkeyBytes: pubkey, sigBytes: sig } = event;
    const packed = EventRecord.from(event.protocol, { id, pubkey, sig, kind, createdAt, tags, content });
    return Buffer.compare(packed.bytes, event.bytes) === 0 ? undefined : 'its header is damaged';
  } catch (error) {
    return `it cannot be read: ${messageOf(error)}`;
  }
}

/** Checks every byte of stored records: the id covers the event, and the signature the id. */
export class Examiner {
  readonly #verifier = new Verifier(availableParallelism(), (error) => warnOnce(messageOf(error)));
  readonly #lane: Lane = [];

  /** What is wrong with the record, if anything. */
  async faultOf(event: EventRecord): Promise<string | undefined> {
    if (isTombstone(event)) return isSoundTombstone(event) ? undefined : 'its header is damaged';
    const damage = damageOf(event);
    if (damage) return damage;
    const isValid = await new Promise((verified) => this.#verifier.verify(this.#lane, { event, verified }));
    // A worker that dies has no verdict.
    return (isValid ?? event.hasValidSignature()) ? undefined : 'invalid signature';
  }

  close(): Promise<void> {
    return this.#verifier.close();
  }
}
