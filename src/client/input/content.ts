import { warnOnce } from '../../files/warn-once.js';
import { classOf, describe } from './values.js';

/** Text, bytes, or any other value, which is sent as JSON. */
export type Content = string | ArrayBufferLike | ArrayBufferView | object | number | boolean;

const WRITTEN_WHOLE = new Set(['Object', 'Array', 'String', 'Number', 'Boolean', 'Null', 'Module']);
/** JSON leaves such a property out, as everyone expects. */
const LEFT_OUT = new Set(['Undefined', 'Function', 'AsyncFunction', 'Symbol']);

/** JSON.stringify, but it refuses what that would turn into `{}` or `null`, such as a Map or NaN. */
export function exactJson(value: unknown, name: string): string {
  const json: string | undefined = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
    const type = classOf(item);
    const isBadDate = item === null && this[key] instanceof Date;
    const isLost = type === 'Number' ? !Number.isFinite(Number(item)) : !WRITTEN_WHOLE.has(type) && !LEFT_OUT.has(type);
    if (!isLost && !isBadDate) return item;
    const what = isBadDate ? 'an invalid Date' : type === 'Number' ? String(item) : describe(item);
    throw new TypeError(`${name} ${key === '' ? 'is' : 'holds'} ${what}, which JSON cannot carry`);
  });
  if (json === undefined) throw new TypeError(`${name} is ${describe(value)}, which JSON cannot carry`);
  return json;
}

function isByte(value: unknown): boolean {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) < 256;
}

export function readContent(value: unknown, name = 'content'): string | Uint8Array {
  if (typeof value === 'string' || value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (classOf(value).endsWith('ArrayBuffer')) return new Uint8Array(value as ArrayBuffer);
  // Programs have sent bytes this way.
  if (Array.isArray(value) && value.length > 0 && value.every(isByte)) {
    warnOnce(`${name} is a list of numbers from 0 to 255, and is sent as bytes; pass a Uint8Array, or else JSON text`);
    return Uint8Array.from(value);
  }
  return exactJson(value, name);
}
