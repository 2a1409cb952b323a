// The kinds of value that a setting takes. They use no schema library, which every command would then have to load.
import { hexOfTyped, KEY_FORMS } from '../files/typed-keys.js';

/** Throws words that follow the setting's name, such as "must be text". */
export type Reader<Value> = (given: unknown) => Value;

function refuse(fault: string): never {
  throw new Error(fault);
}

/** Undefined where `read` refuses it. */
export function attempt<Value>(read: Reader<Value>, given: unknown): Value | undefined {
  try {
    return read(given);
  } catch {
    return undefined;
  }
}

export function either<First, Second>(
  first: Reader<First>,
  second: Reader<Second>,
  fault: string,
): Reader<First | Second> {
  return (given) => attempt(first, given) ?? attempt(second, given) ?? refuse(fault);
}

/** Also refuses what `check` throws for, in its words. */
export function checkedBy<Value>(read: Reader<Value>, check: (value: Value) => unknown): Reader<Value> {
  return (given) => {
    const value = read(given);
    check(value);
    return value;
  };
}

export function text(given: unknown): string {
  if (typeof given !== 'string') refuse('must be text');
  return given || refuse('must not be empty');
}

export function matching(pattern: RegExp, fault: string): Reader<string> {
  return checkedBy(text, (value) => pattern.test(value) || refuse(fault));
}

/** Flags and variables are text, and a file's values may be; anything else is checked as it stands. */
export function integer(min: number, max: number): Reader<number> {
  return (given) => {
    const value = typeof given === 'string' && /^\s*\d+\s*$/.test(given) ? Number(given) : given;
    const fits = typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max;
    return fits ? value : refuse(`must be a whole number from ${min} to ${max}`);
  };
}

export function toggle(given: unknown): boolean {
  const word = typeof given === 'string' || typeof given === 'boolean' ? String(given) : '';
  if (/^(true|1|yes|y|on|enabled)$/i.test(word)) return true;
  return /^(false|0|no|n|off|disabled)$/i.test(word) ? false : refuse('must be true or false');
}

export function oneOf<const Name extends string>(names: readonly Name[]): Reader<Name> {
  return (given) => names.find((name) => name === given) ?? refuse(`must be one of ${names.join(', ')}`);
}

/** A switch that is not off by default, and so takes a value. `true` and `false` mean the same as `on` and `off`. */
export function mode<const Name extends string>(names: readonly Name[]): Reader<Name> {
  return (given) => {
    const on = attempt(toggle, given);
    return oneOf(names)(on === undefined ? given : on ? 'on' : 'off');
  };
}

/** A list, or text with commas. */
export function listOf<Item>(item: Reader<Item>): Reader<Item[]> {
  return (given) => {
    const items = typeof given === 'string' ? given.split(',').map((part) => part.trim()) : given;
    return Array.isArray(items) ? Array.from(items, (each) => item(each)) : refuse('must be a list');
  };
}

/** It is kept as it was written, but for the white space that parsing a URL would drop. */
export function url(fault: string, start = /^/): Reader<string> {
  return (given) => {
    const value = typeof given === 'string' ? given.trim().replace(/[\t\n\r]/g, '') : '';
    return URL.canParse(value) && start.test(value) ? value : refuse(fault);
  };
}

/** It is read as hex. */
export function key(given: unknown): string {
  return (typeof given === 'string' && hexOfTyped(given)) || refuse(`must be ${KEY_FORMS}`);
}
