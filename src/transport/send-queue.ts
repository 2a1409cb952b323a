/** Bytes that wait for something that takes only so many at a time. */
export class SendQueue {
  bytes = 0;
  #parts: Uint8Array[] = [];

  add(part: Uint8Array): void {
    if (part.length > 0) this.#parts.push(part);
    this.bytes += part.length;
  }

  /** Offers the parts in order. `take` returns how many bytes it took, and is not asked again once that is not all. */
  offer(take: (part: Uint8Array) => number): void {
    let whole = 0;
    for (const part of this.#parts) {
      const taken = take(part);
      this.bytes -= taken;
      if (taken < part.length) {
        this.#parts[whole] = part.subarray(taken);
        break;
      }
      whole++;
    }
    this.#parts.splice(0, whole);
  }

  clear(): void {
    this.#parts = [];
    this.bytes = 0;
  }
}
