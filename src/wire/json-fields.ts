// The fields of a message in JSON. Where one is optional, null counts as absent.
import type { JsonObject } from '../event/json/json.js';
import { invalidMessage } from './messages.js';

export function text(json: JsonObject, name: string): string {
  const value = json[name];
  if (typeof value !== 'string') throw invalidMessage(`${name} must be a string`);
  return value;
}

export function maybeText(json: JsonObject, name: string): string | undefined {
  return json[name] === undefined || json[name] === null ? undefined : text(json, name);
}

export function maybeNumber(json: JsonObject, name: string): number | undefined {
  const value = json[name] ?? undefined;
  if (value === undefined || typeof value === 'number' || typeof value === 'bigint')
    return value === undefined ? value : Number(value);
  throw invalidMessage(`${name} must be a number`);
}

export function maybeFlag(json: JsonObject, name: string): boolean | undefined {
  const value = json[name] ?? undefined;
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalidMessage(`${name} must be true or false`);
}

export function oneOf<Name extends string>(json: JsonObject, name: string, known: readonly Name[]): Name {
  const value = known.find((each) => each === json[name]);
  if (value === undefined) throw invalidMessage(`${name} must be one of ${known.join(', ')}`);
  return value;
}
