// Settings as people write them, before the schema checks them.
import type { z } from 'zod';
import type { JsonObject } from '../event/json/json.js';
import { withHome } from '../files/home-path.js';
import { folded } from '../files/nearest-name.js';

type Shape = Readonly<Record<string, z.ZodType>>;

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

function asMeant(key: string, text: string, schema: z.ZodType): string {
  if (PATH_VALUES.includes(String(schema.meta()?.value))) {
    if (!/\p{Cc}/u.test(text)) return withHome(text);
    throw new Error(`${flagName(key)} has a control character in it; in JSON, write a backslash as \\\\ or use /`);
  }
  return [text, text.trim(), text.trim().toLowerCase()].find((form) => schema.safeParse(form).success) ?? text;
}

/** Paths with their `~` read, and words that are only right in lower case or without their spaces. */
export function settingsAsMeant(settings: JsonObject, shape: Shape): JsonObject {
  const read = Object.entries(withOwnNames(settings, shape)).map(([key, value]) => {
    const schema = Object.hasOwn(shape, key) ? shape[key] : undefined;
    return [key, schema && typeof value === 'string' ? asMeant(key, value, schema) : value];
  });
  return Object.fromEntries(read);
}
