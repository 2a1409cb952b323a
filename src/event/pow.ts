/** An id's proof of work (Aether §9, NIP-13). */
export function leadingZeroBits(id: Uint8Array): number {
  let bits = 0;
  for (const byte of id) {
    if (byte !== 0) return bits + Math.clz32(byte) - 24;
    bits += 8;
  }
  return bits;
}
