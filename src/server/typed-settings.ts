// Settings as people write them, before they are checked.
import type { JsonObject } from '../event/json/json.js';
import { withHome } from '../files/home-path.js';
import { folded } from '../files/nearest-name.js';
import { attempt, type Reader } from './setting-readers.js';

export interface Setting<Value = unknown> {
  readonly read: Reader<Value>;
  readonly fallback: Value;
  /** What its flag's argument is called. A setting without one is a switch. */
  readonly value?: string;
  readonly description: string;
}

type Shape = Readonly<Record<string, Setting>>;

/** What a flag's argument is called when it is a path. */
export const PATH_VALUES: readonly string[] = ['file', 'dir', 'folder', 'program'];

export function flagName(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

/** A name may be written `quic-port`, `quic_port` or `quicPort`, in any letter case. */
export function withOwnNames(settings: JsonObject, shape: Shape, source = 'the configuration'): JsonObject {
  const keyOf = (name: string): string => Object.keys(shape).find((key) => folded(key) === folded(name)) ?? name;
  const entries = Object.entries(settings)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [keyOf(name), value] as const);
  const twice = entries.find(([key], index) => entries.findIndex(([other]) => other === key) < index);
  if (twice) throw new Error(`${source} gives ${flagName(twice[0])} twice, in two spellings`);
  return Object.fromEntries(entries);
}

function asMeant(key: string, text: string, { read, value = '' }: Setting): string {
  if (PATH_VALUES.includes(value)) {
    if (!/\p{Cc}/u.test(text)) return withHome(text);
    throw new Error(`${flagName(key)} has a control character in it; in JSON, write a backslash as \\\\ or use /`);
  }
  return [text, text.trim(), text.trim().toLowerCase()].find((form) => attempt(read, form) !== undefined) ?? text;
}

/** Paths with their `~` read, and words that are only right in lower case or without their spaces. */
export function settingsAsMeant(settings: JsonObject, shape: Shape): JsonObject {
  const read = Object.entries(withOwnNames(settings, shape)).map(([key, value]) => {
    const setting = Object.hasOwn(shape, key) ? shape[key] : undefined;
    return [key, setting && typeof value === 'string' ? asMeant(key, value, setting) : value];
  });
  return Object.fromEntries(read);
}
