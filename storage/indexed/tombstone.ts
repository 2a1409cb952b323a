// What stays of an event that was removed for good: a record with its protocol and id, and nothing else.
import { EventRecord } from '../../src/event/record.js';
import { HEADER_BYTES, PUBKEY_AT } from '../../src/event/record-layout.js';

export function tombstoneOf({ bytes }: EventRecord): EventRecord {
  const header = new Uint8Array(HEADER_BYTES);
  header.set(bytes.subarray(0, PUBKEY_AT));
  return new EventRecord(header);
}

/** In every protocol even an empty list of tags takes some bytes. */
export function isTombstone({ bytes }: EventRecord): boolean {
  return bytes.length === HEADER_BYTES;
}

/** Its id cannot be checked, but the rest can. */
export function isSoundTombstone({ protocol, bytes }: EventRecord): boolean {
  return (
    protocol !== undefined && bytes.subarray(0, PUBKEY_AT).some(Boolean) && !bytes.subarray(PUBKEY_AT).some(Boolean)
  );
}
