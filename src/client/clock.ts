import { ANP2_OVERWRITTEN_KINDS } from '../event/anp2/rules.js';
import { rulesOf } from '../event/record.js';
import { firstTagValue, type Protocol, type Tag } from '../event/rules.js';
import { NS_PER_MS, secondsToNs } from '../event/time.js';

/** A time in whole microseconds survives being read as a double and printed again, as `jq` does. */
export const TICK_NS = 1000n;

/** The times that one key signs with. They never go back, even if the system's clock does. */
export class Clock {
  #last = 0n;
  /** For protocols that count in seconds: the last time of each thing that was replaced within the current one or later. */
  readonly #lastBySlot = new Map<string, bigint>();

  constructor(private readonly protocol: Protocol) {}

  next(kind: number, tags: readonly Tag[]): bigint {
    if (this.protocol === 'aether') {
      const now = BigInt(Date.now()) * NS_PER_MS;
      this.#last = now > this.#last ? now : this.#last + TICK_NS;
      return this.#last;
    }
    // A second more for every event would soon be too far ahead, so only a replacement gets one.
    const now = secondsToNs(Math.floor(Date.now() / 1000));
    if (now > this.#last) {
      this.#last = now;
      for (const [slot, time] of this.#lastBySlot) if (time < now) this.#lastBySlot.delete(slot);
    }
    const slot = this.#slotOf(kind, tags);
    const previous = slot === undefined ? undefined : this.#lastBySlot.get(slot);
    const time = previous === undefined ? this.#last : previous + secondsToNs(1);
    if (slot !== undefined) this.#lastBySlot.set(slot, time);
    return time;
  }

  #slotOf(kind: number, tags: readonly Tag[]): string | undefined {
    const policy = rulesOf(this.protocol).policy(kind);
    if (policy === 'parameterized') return `${kind}:${firstTagValue(tags, 'd') ?? ''}`;
    const overwrites = this.protocol === 'anp2' && ANP2_OVERWRITTEN_KINDS.has(kind);
    return overwrites || policy === 'replaceable' ? String(kind) : undefined;
  }
}
