// Each reader gives a value in the one form that the SDK works with, or throws a TypeError that names it.
import { nearestName, suggestion } from '../../files/nearest-name.js';
import { durationMs } from '../../files/typed-times.js';

export type Reader<Value> = (value: unknown, name: string) => Value;

/** A type whose fields programs read, with more forms for some of them as an argument. */
export type Loosened<Shape, Forms> = Omit<Shape, keyof Forms> & Forms;

/** `Object`, `Map`, `Promise` and so on, also for a value from another realm. */
export function classOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return value.constructor === Object || ['Object', 'Module'].includes(classOf(value));
}

/** Says what it is and never what it holds, which may be a secret. */
export function describe(value: unknown): string {
  if (value === null || value === undefined || Number.isNaN(value)) return String(value);
  if (typeof value === 'string') return 'text';
  const name = typeof value === 'object' ? classOf(value) : typeof value;
  if (name === 'Promise') return 'a Promise (is an await missing?)';
  const noun = name === 'Array' ? 'list' : name === 'Object' ? 'object' : name;
  return `${/^[aeio]/i.test(noun) ? 'an' : 'a'} ${noun}`;
}

export function wrong(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${describe(value)}`);
}

/** For what is checked later, or set by the SDK alone. */
export function asGiven<Value>(value: unknown): Value {
  return value as Value;
}

export const text: Reader<string> = (value, name) => {
  if (typeof value !== 'string') throw wrong(name, 'text', value);
  return value;
};

/** A name, for which a number will do. */
export const label: Reader<string> = (value, name) =>
  Number.isFinite(value) || typeof value === 'bigint' ? String(value) : text(value, name);

/** Also in the text of an environment variable. */
export const flag: Reader<boolean> = (value, name) => {
  if (typeof value === 'boolean') return value;
  if (/^(true|yes|on|1)$/i.test(String(value))) return true;
  if (/^(false|no|off|0|)$/i.test(String(value))) return false;
  throw wrong(name, 'true or false', value);
};

/** Also in the text of an environment variable. */
export const number: Reader<number> = (value, name) => {
  const read = (typeof value === 'string' && value.trim() !== '') || typeof value === 'bigint' ? Number(value) : value;
  if (typeof read !== 'number' || Number.isNaN(read)) throw wrong(name, 'a number', value);
  return read;
};

/** From 1 up, or Infinity. */
export const count: Reader<number> = (value, name) => {
  const read = number(value, name);
  if (read >= 1 && Math.floor(read) === read) return read;
  throw new RangeError(`${name} must be a whole number from 1 up, not ${read}`);
};

/** Also `5s` or `2m`. */
export const milliseconds: Reader<number> = (value, name) =>
  (typeof value === 'string' ? durationMs(value.trim()) : undefined) ?? number(value, name);

/** The same, above 0. */
export const period: Reader<number> = (value, name) => {
  const ms = milliseconds(value, name);
  if (ms > 0) return ms;
  throw new RangeError(`${name} must be above 0, not ${ms}`);
};

export function callback<Callback>(value: unknown, name: string): Callback {
  if (typeof value !== 'function') throw wrong(name, 'a function', value);
  return value as Callback;
}

export const abortSignal: Reader<AbortSignal> = (value, name) => {
  if (value instanceof AbortController) return value.signal;
  if (typeof (value as AbortSignal).throwIfAborted !== 'function') throw wrong(name, 'an AbortSignal', value);
  return value as AbortSignal;
};

/** In any letter case. */
export function oneOf<Name extends string>(names: readonly Name[]): Reader<Name> {
  return (value, name) => {
    const typed = typeof value === 'string' ? value.trim().toLowerCase() : '';
    if (names.includes(typed as Name)) return typed as Name;
    throw new TypeError(`${name} must be one of ${names.join(', ')}${suggestion(nearestName(typed, names))}`);
  };
}

/** A list, a Set, or one item alone. */
export function listOf<Item>(item: Reader<Item>): Reader<Item[]> {
  return (value, name) =>
    (Array.isArray(value) || value instanceof Set ? [...value] : [value]).map((one) => item(one, name));
}

/** For a guarded option for which null means none. */
export function orNone<Value>(read: Reader<Value>): Reader<Value | undefined> {
  return (value, name) => (value === null ? undefined : read(value, name));
}
