import { shareClass } from '../../event/across-copies.js';
import { isCount } from '../../event/filter/parse.js';
import { isObject } from '../../event/json/json.js';
import { warnOnce } from '../../files/warn-once.js';
import { exactJson } from '../input/content.js';
import { describe, number, text } from '../input/values.js';
import type { Patience } from '../patience.js';
import type { Pool } from '../pool/pool.js';
import { openMedium, Replica, type SharedOptions } from './replica.js';

/** A whole number that any replica may raise or lower. */
export class Counter extends Replica<{ total: number }> {
  static async open(pool: Pool, name: string, options?: SharedOptions): Promise<Counter> {
    return new Counter(await openMedium(pool, 'counter', name, options));
  }

  get value(): number {
    return [...this.parts.values()].reduce((sum, { total }) => sum + total, 0);
  }

  async add(amount = 1, patience?: Patience): Promise<void> {
    const total = (this.parts.get(this.ownId)?.total ?? 0) + number(amount, "a counter's amount");
    if (!Number.isSafeInteger(total)) throw new RangeError('a counter takes whole numbers, up to 2^53 in all');
    await this.write({ total }, patience);
  }

  protected parse(json: unknown): { total: number } | undefined {
    return isObject(json) && Number.isSafeInteger(json.total) ? { total: json.total as number } : undefined;
  }
}
shareClass(Counter, 'Counter');

interface Write<Value> {
  /** Milliseconds, or as far above as beats every write that this one has seen. From 2^53 up, in a decimal string. */
  readonly time: number | string;
  readonly value: Value;
}

/** By the digits, since a time may be too long to parse at every read. */
function latestFirst(a: Write<unknown>, b: Write<unknown>): number {
  const digitsOf = ({ time }: Write<unknown>): string => (typeof time === 'string' ? time : String(BigInt(time)));
  const [first, second] = [digitsOf(a), digitsOf(b)];
  return second.length - first.length || Number(second > first) - Number(second < first);
}

/** Any JSON value. The last write wins, and between equal times the lower key. */
export class Register<Value = unknown> extends Replica<Write<Value>> {
  static async open<Value>(pool: Pool, name: string, options?: SharedOptions): Promise<Register<Value>> {
    return new Register(await openMedium(pool, 'register', name, options));
  }

  get value(): Value | undefined {
    return this.#latest?.value;
  }

  async set(value: Value, patience?: Patience): Promise<void> {
    if (value !== undefined) exactJson(value, "a register's value");
    if (value instanceof Date) warnOnce("a register's value is JSON, so a Date comes back as its ISO text");
    const [now, next] = [BigInt(Date.now()), BigInt(this.#latest?.time ?? 0) + 1n];
    const time = now > next ? now : next;
    await this.write({ time: time > Number.MAX_SAFE_INTEGER ? String(time) : Number(time), value }, patience);
  }

  protected parse(json: unknown): Write<Value> | undefined {
    if (!isObject(json)) return undefined;
    const { time } = json;
    const isTime = isCount(time) || (typeof time === 'string' && /^[1-9]\d*$/.test(time));
    return isTime ? { time, value: json.value as Value } : undefined;
  }

  get #latest(): Write<Value> | undefined {
    return [...this.parts.values()].sort(latestFirst)[0];
  }
}
shareClass(Register, 'Register');

/** Lists rather than objects, so that an item such as `__proto__` is only text. */
interface SetPart {
  /** Each item that this replica added, and how many times. */
  readonly added: readonly (readonly [item: string, count: number])[];
  /** How many of a replica's additions of an item this replica had seen when it removed that. */
  readonly removed: readonly (readonly [item: string, replica: string, count: number])[];
}

const EMPTY: SetPart = { added: [], removed: [] };

/** For looking it up. */
function isItem(item: unknown): boolean {
  if (typeof item !== 'string') warnOnce(`a set's items are text, so it never has ${describe(item)}`);
  return typeof item === 'string';
}

/** A set of strings. A removal undoes the additions that it has seen, so one made at the same time survives. */
export class ObservedRemoveSet extends Replica<SetPart> {
  static async open(pool: Pool, name: string, options?: SharedOptions): Promise<ObservedRemoveSet> {
    return new ObservedRemoveSet(await openMedium(pool, 'set', name, options));
  }

  /** Sorted. */
  get value(): string[] {
    return [...new Set(this.#standing().map(([item]) => item))].sort();
  }

  has(item: string): boolean {
    return isItem(item) && this.#standing().some(([other]) => other === item);
  }

  async add(item: string, patience?: Patience): Promise<void> {
    text(item, "a set's item");
    const { added, removed } = this.parts.get(this.ownId) ?? EMPTY;
    const own = added.find(([other]) => other === item)?.[1] ?? 0;
    // A removal may claim additions that were never made, and would undo this one too.
    const count = Math.max(own, this.#removals().get(JSON.stringify([item, this.ownId])) ?? 0) + 1;
    if (!Number.isSafeInteger(count)) throw new RangeError('a replica has removed all 2^53 additions of this item');
    await this.write({ added: [...added.filter(([other]) => other !== item), [item, count]], removed }, patience);
  }

  async delete(item: string, patience?: Patience): Promise<void> {
    if (!isItem(item)) return;
    const { added, removed } = this.parts.get(this.ownId) ?? EMPTY;
    const seen = this.#standing().filter(([other]) => other === item);
    const outdated = ([other, replica]: SetPart['removed'][number]): boolean =>
      other === item && seen.some((addition) => addition[1] === replica);
    if (seen.length > 0)
      await this.write({ added, removed: [...removed.filter((entry) => !outdated(entry)), ...seen] }, patience);
  }

  protected parse(json: unknown): SetPart | undefined {
    const isList = (list: unknown, texts: number): boolean =>
      Array.isArray(list) &&
      list.every(
        (entry) =>
          Array.isArray(entry) &&
          isCount(entry[texts]) &&
          entry.slice(0, texts).every((text) => typeof text === 'string'),
      );
    return isObject(json) && isList(json.added, 1) && isList(json.removed, 2)
      ? (json as unknown as SetPart)
      : undefined;
  }

  /** By item and replica, how many additions have been removed. */
  #removals(parts = this.parts): Map<string, number> {
    const removals = new Map<string, number>();
    for (const [item, replica, count] of [...parts.values()].flatMap(({ removed }) => removed)) {
      const key = JSON.stringify([item, replica]);
      removals.set(key, Math.max(count, removals.get(key) ?? 0));
    }
    return removals;
  }

  /** The additions that no removal has seen. */
  #standing(): SetPart['removed'] {
    const { parts } = this;
    const removals = this.#removals(parts);
    return [...parts].flatMap(([replica, { added }]) =>
      added
        .filter(([item, count]) => count > (removals.get(JSON.stringify([item, replica])) ?? 0))
        .map(([item, count]) => [item, replica, count] as const),
    );
  }
}
shareClass(ObservedRemoveSet, 'ObservedRemoveSet');
