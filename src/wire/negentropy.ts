// Negentropy version 1, the set reconciliation of NIP-77.
import { createHash } from 'node:crypto';
import { type EventRecord, newestFirst } from '../event/record.js';
import { nsToSeconds } from '../event/time.js';
import { invalidMessage } from './messages.js';

const VERSION = 0x61;
const MODE = { skip: 0, fingerprint: 1, ids: 2 };
const [ID_BYTES, ID_WORDS, FINGERPRINT_BYTES] = [32, 8, 16];
/** A range that differs is split into this many, unless it has fewer than twice as many items, which are then listed. */
const PARTS = 16;
/** A message ends soon after this. In hex, that is within the 128 KiB that some relays take at most. */
const MESSAGE_BYTES = 56_000;
/** A few bytes can have a whole set gone through. An honest peer lists most ranges once at most. */
const [MAX_PASSES, SPARE_IDS] = [4, 56_000];

/** Items below it are those with an earlier time, or this time and an id that sorts before `id`. */
interface Bound {
  readonly time: number;
  readonly id: Buffer;
}

const END: Bound = { time: Infinity, id: Buffer.alloc(0) };

function varint(value: number): number[] {
  const digits = [value % 128];
  for (let rest = Math.floor(value / 128); rest > 0; rest = Math.floor(rest / 128)) digits.unshift((rest % 128) + 128);
  return digits;
}

/** Events' times and ids, oldest first. */
export class ItemSet {
  readonly #times: Float64Array;
  readonly #ids: Buffer;
  /** The sum of all ids before each place, so that a fingerprint costs the same for any range. */
  readonly #sums: Uint32Array;

  /** `ids` lie end to end. Both are in the order of query results: newest first, and the lower id first at equal times. */
  private constructor(times: readonly number[], ids: Buffer) {
    const { length } = times;
    [this.#times, this.#ids, this.#sums] = [
      new Float64Array(length),
      Buffer.alloc(ids.length),
      new Uint32Array((length + 1) * ID_WORDS),
    ];
    for (let [start, end] = [0, 0]; start < length; start = end) {
      while (times[end] === times[start]) end++;
      this.#times.fill(times[start] as number, length - end, length - start);
      ids.copy(this.#ids, (length - end) * ID_BYTES, start * ID_BYTES, end * ID_BYTES);
    }
    for (let at = 0, carry = 0; at < length * ID_WORDS; at++) {
      const sum = (this.#sums[at] as number) + this.#ids.readUInt32LE(4 * at) + (at % ID_WORDS === 0 ? 0 : carry);
      this.#sums[at + ID_WORDS] = sum;
      carry = sum >= 2 ** 32 ? 1 : 0;
    }
  }

  /** `grew` is told how many items each page adds, and may throw. */
  static async of(pages: AsyncIterable<EventRecord[]>, grew: (count: number) => void): Promise<ItemSet> {
    const [times, ids] = [[] as number[], [] as Buffer[]];
    let last: EventRecord | undefined;
    let isInOrder = true;
    for await (const page of pages) {
      grew(page.length);
      for (const event of page) {
        // An event that replaced another while the pages were read comes in that one's place.
        if (last && newestFirst(last, event) > 0) isInOrder = false;
        times.push(nsToSeconds(event.createdAt));
        last = event;
      }
      ids.push(Buffer.concat(page.map(({ idBytes }) => idBytes)));
    }
    const joined = Buffer.concat(ids);
    if (isInOrder) return new ItemSet(times, joined);
    const items = times.map((time, i) => ({ time, id: joined.subarray(i * ID_BYTES, (i + 1) * ID_BYTES) }));
    items.sort((a, b) => b.time - a.time || a.id.compare(b.id));
    return new ItemSet(
      items.map(({ time }) => time),
      Buffer.concat(items.map(({ id }) => id)),
    );
  }

  get size(): number {
    return this.#times.length;
  }

  ids(start: number, end: number): Buffer {
    return this.#ids.subarray(start * ID_BYTES, end * ID_BYTES);
  }

  fingerprint(start: number, end: number): Buffer {
    const sum = Buffer.alloc(ID_BYTES);
    for (let word = 0, borrow = 0; word < ID_WORDS; word++) {
      const difference =
        (this.#sums[end * ID_WORDS + word] as number) - (this.#sums[start * ID_WORDS + word] as number) - borrow;
      sum.writeUInt32LE(difference >>> 0, 4 * word);
      borrow = difference < 0 ? 1 : 0;
    }
    return createHash('sha256')
      .update(sum)
      .update(Uint8Array.from(varint(end - start)))
      .digest()
      .subarray(0, FINGERPRINT_BYTES);
  }

  /** The first place from `start` on whose item is not below the bound. */
  placeOf({ time, id }: Bound, start: number): number {
    let [low, high] = [start, this.size];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const own = this.#times[middle] as number;
      if (own < time || (own === time && this.ids(middle, middle + 1).compare(id) < 0)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The shortest bound between the item at this place and the one before. */
  boundAt(place: number): Bound {
    const [time, id, before] = [this.#times[place] as number, this.ids(place, place + 1), this.ids(place - 1, place)];
    return {
      time,
      id: id.subarray(0, time === this.#times[place - 1] ? id.findIndex((byte, i) => byte !== before[i]) + 1 : 0),
    };
  }
}

class Reader {
  #at = 1;
  #time = 0;

  constructor(private readonly message: Buffer) {}

  get finished(): boolean {
    return this.#at === this.message.length;
  }

  bytes(length: number): Buffer {
    if (length > this.message.length - this.#at) throw invalidMessage('a negentropy message is cut short');
    this.#at += length;
    return this.message.subarray(this.#at - length, this.#at);
  }

  varint(): number {
    for (let value = 0, digits = 0; digits < 10; digits++) {
      const digit = this.bytes(1)[0] as number;
      value = value * 128 + (digit % 128);
      if (digit < 128) return value;
    }
    throw invalidMessage('a negentropy number is too long');
  }

  bound(): Bound {
    const [step, length] = [this.varint(), this.varint()];
    if (length > ID_BYTES) throw invalidMessage("a negentropy bound's id is too long");
    this.#time = step === 0 || this.#time + step > Number.MAX_SAFE_INTEGER ? Infinity : this.#time + step - 1;
    return { time: this.#time, id: this.bytes(length) };
  }
}

class Writer {
  length = 1;
  readonly #parts: Uint8Array[] = [Uint8Array.of(VERSION)];
  #time = 0;
  /** Ranges that need no answer are written as one, and only if something follows them. */
  #skipTo: Bound | undefined;

  get message(): Buffer {
    return Buffer.concat(this.#parts);
  }

  skip(bound: Bound): void {
    this.#skipTo = bound;
  }

  range(bound: Bound, mode: number, payload: Uint8Array = END.id): void {
    const skipTo = this.#skipTo;
    this.#skipTo = undefined;
    if (skipTo) this.range(skipTo, MODE.skip);
    const step = bound.time === Infinity ? 0 : bound.time - this.#time + 1;
    const head = [
      ...varint(step),
      bound.id.length,
      ...bound.id,
      mode,
      ...(mode === MODE.ids ? varint(payload.length / ID_BYTES) : []),
    ];
    this.#time = bound.time;
    this.#parts.push(Uint8Array.from(head), payload);
    this.length += head.length + payload.length;
  }

  describe(items: ItemSet, start: number, end: number, bound: Bound): void {
    if (end - start < 2 * PARTS) {
      this.range(bound, MODE.ids, items.ids(start, end));
      return;
    }
    const edge = (part: number): number => start + Math.floor((part * (end - start)) / PARTS);
    for (let part = 1; part <= PARTS; part++) {
      this.range(
        part === PARTS ? bound : items.boundAt(edge(part)),
        MODE.fingerprint,
        items.fingerprint(edge(part - 1), edge(part)),
      );
    }
  }
}

export interface Differences {
  /** The ids that only this side has, and that only the other has. */
  readonly have: Set<string>;
  readonly need: Set<string>;
  /** How many of this side's ids have been gone through. */
  compared: number;
}

function hexIds(ids: Buffer): Set<string> {
  return new Set(
    Array.from({ length: ids.length / ID_BYTES }, (_, i) => ids.toString('hex', i * ID_BYTES, (i + 1) * ID_BYTES)),
  );
}

export function openingMessage(items: ItemSet): Buffer {
  const writer = new Writer();
  writer.describe(items, 0, items.size, END);
  return writer.message;
}

/** The answer to a message. The side that opened passes `found`, and is done when its answer is one byte long. */
export function reconcile(items: ItemSet, message: Buffer, found?: Differences): Buffer {
  const [reader, writer] = [new Reader(message), new Writer()];
  if (message[0] !== VERSION) {
    if (found || (message[0] ?? 0) >> 4 !== VERSION >> 4) throw invalidMessage('this is not negentropy version 1');
    return writer.message;
  }
  for (let start = 0; !reader.finished; ) {
    const [bound, mode] = [reader.bound(), reader.varint()];
    let end = items.placeOf(bound, start);
    if (mode === MODE.skip) writer.skip(bound);
    else if (mode === MODE.fingerprint) {
      if (reader.bytes(FINGERPRINT_BYTES).equals(items.fingerprint(start, end))) writer.skip(bound);
      else writer.describe(items, start, end, bound);
    } else if (mode === MODE.ids) {
      const listed = reader.bytes(reader.varint() * ID_BYTES);
      if (found) {
        found.compared += end - start;
        if (found.compared > MAX_PASSES * items.size + SPARE_IDS)
          throw invalidMessage('a negentropy peer lists the same ranges again and again');
        const theirs = hexIds(listed);
        for (const id of hexIds(items.ids(start, end))) if (!theirs.delete(id)) found.have.add(id);
        for (const id of theirs) found.need.add(id);
        writer.skip(bound);
      } else {
        const last = Math.min(end, start + Math.ceil((MESSAGE_BYTES - writer.length) / ID_BYTES));
        writer.range(last < end ? items.boundAt(last) : bound, MODE.ids, items.ids(start, last));
        end = last;
      }
    } else throw invalidMessage(`a negentropy range has the unknown mode ${mode}`);
    start = end;
    if (writer.length < MESSAGE_BYTES) continue;
    // What is left is taken up again in the next round.
    if (bound.time !== Infinity || start < items.size)
      writer.range(END, MODE.fingerprint, items.fingerprint(start, items.size));
    break;
  }
  return writer.message;
}
