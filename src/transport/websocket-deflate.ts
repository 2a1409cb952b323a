// Outgoing permessage-deflate (RFC 7692). Nothing is kept from one message to the next, so a connection costs no memory,
// and each part of a message stands alone, so an event is deflated once for all its subscribers.
import { constants, deflateRawSync } from 'node:zlib';

/** Less than this gains too little. */
const MIN_PART_BYTES = 512;
const [MIN_WINDOW_BITS, MAX_WINDOW_BITS] = [9, 15];
/** The start of an empty block, whose other four bytes the receiver adds. */
const END_OF_MESSAGE = Uint8Array.of(0);

let last: { part: Uint8Array; windowBits: number; deflated: Uint8Array } | undefined;

/** The largest window that suits every offer in a `Sec-WebSocket-Extensions` header, if zlib can keep to it. */
export function windowBitsFor(offers: string): number | undefined {
  const asked = [...offers.matchAll(/server_max_window_bits\s*=\s*"?(\d+)/g)].map(([, bits]) => Number(bits));
  const bits = Math.min(MAX_WINDOW_BITS, ...asked);
  return bits >= MIN_WINDOW_BITS ? bits : undefined;
}

function blocksOf(part: Uint8Array, windowBits: number): Uint8Array[] {
  const { length } = part;
  // A block that is stored as it is: a header, its length, and that inverted.
  if (length < MIN_PART_BYTES) return [Uint8Array.of(0, length, length >> 8, ~length, ~length >> 8), part];
  if (last?.part !== part || last.windowBits !== windowBits) {
    const options = { windowBits, level: constants.Z_BEST_SPEED, finishFlush: constants.Z_SYNC_FLUSH };
    // A copy, since zlib's result is the start of a larger buffer.
    last = { part, windowBits, deflated: new Uint8Array(deflateRawSync(part, options)) };
  }
  return [last.deflated];
}

/** Undefined for a message that is better sent as it is. */
export function deflated(parts: readonly Uint8Array[], windowBits: number): Uint8Array[] | undefined {
  if (parts.every(({ length }) => length < MIN_PART_BYTES)) return undefined;
  return [...parts.flatMap((part) => blocksOf(part, windowBits)), END_OF_MESSAGE];
}
