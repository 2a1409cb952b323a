// Reads a call's options, so that none is ignored in silence.
import { quoted } from '../../event/errors.js';
import { folded, nearestName, suggestion } from '../../files/nearest-name.js';
import { warnOnce } from '../../files/warn-once.js';
import { isSigner } from './keys.js';
import { ALLOW_LISTS, INTERNAL, misplacement, REMARKS, SYNONYMS } from './mix-ups.js';
import { describe, isRecord, type Reader } from './values.js';

/** One for every option, so that an option cannot be declared and then not be read. */
export type Readers<Options> = { readonly [Name in keyof Options]-?: Reader<Options[Name]> };

export interface Care<Options> {
  /** Options on which safety hangs. What may have been meant as one is refused; `all` refuses all but remarks. */
  readonly guarded?: readonly (keyof Options & string)[] | 'all';
  /** What to say of names that are known mistakes in this call. */
  readonly advice?: Readonly<Record<string, string>>;
  /** What to say of a list of keys that may ask, which the call cannot honour, and so refuses. */
  readonly ofAllowLists?: string;
}

/**
 * Makes the function that reads `call`'s options. That gives a new object with the known ones, in any of their
 * spellings (`relay_key`), and without those that are undefined or null. It throws a TypeError for a wrong value.
 */
export function optionReader<Options>(
  call: string,
  readers: Readers<Options>,
  { guarded = [], advice = {}, ofAllowLists }: Care<Options> = {},
): (given: unknown) => Options {
  const known = new Map(Object.entries(readers as Record<string, Reader<unknown>>));
  const names = [...known.keys()];
  const byFolded = new Map(names.map((name) => [folded(name), name]));
  const isGuarded = (name: string): boolean => guarded === 'all' || (guarded as readonly string[]).includes(name);

  const take = (options: Record<string, unknown>, name: string, value: unknown): void => {
    // A guarded option's own reader says whether null may stand for none.
    if (value === undefined || (value === null && !isGuarded(name))) return;
    options[name] = known.get(name)?.(value, name);
  };

  const report = (name: string, value: unknown, options: Record<string, unknown>): void => {
    if (ofAllowLists && ALLOW_LISTS.includes(folded(name)))
      throw new TypeError(`${call} has no ${quoted(name)}; ${ofAllowLists}`);
    const misplaced = Object.hasOwn(advice, name)
      ? { advice: advice[name], isUnsafe: false }
      : misplacement(name, value);
    const synonym = names.find((right) => SYNONYMS[right]?.includes(folded(name)));
    const meant = synonym ?? (misplaced ? undefined : nearestName(name, names));
    const help = meant ? suggestion(meant) : `; ${misplaced?.advice ?? `it takes ${listed(names)}`}`;
    const isUnsafe = meant ? isGuarded(meant) && options[meant] === undefined : misplaced?.isUnsafe;
    if (isUnsafe || (guarded === 'all' && !REMARKS.includes(folded(name))))
      throw new TypeError(`${call} has no ${quoted(name)}${help}`);
    warnOnce(`${call} has no ${quoted(name)}, so that is ignored${help}`);
  };

  return (given) => {
    const options: Record<string, unknown> = {};
    if (given === undefined || given === null || given === false) return options as Options;
    if (!isRecord(given) || isSigner(given)) return readBare(call, given, known, guarded.length > 0) as Options;
    for (const name of names) take(options, name, given[name]);
    let unknown: string[] | undefined;
    for (const name of Object.keys(given)) {
      if (known.has(name) || given[name] === undefined) continue;
      const right = byFolded.get(folded(name));
      if (right !== undefined && options[right] === undefined) take(options, right, given[name]);
      else unknown = [...(unknown ?? []), name];
    }
    for (const name of unknown ?? []) report(name, given[name], options);
    return options as Options;
  };
}

function listed(names: readonly string[]): string {
  return names.filter((name) => !INTERNAL.includes(name)).join(', ');
}

/** For a call that takes any JSON just before its options, so that leaving that out makes data of the options. */
export function checkIsNotOptions(data: unknown, readers: object, what: string): void {
  const names = isRecord(data) ? Object.keys(data) : [];
  if (names.length > 0 && names.every((name) => Object.hasOwn(readers, name)))
    warnOnce(`{ ${names.join(', ')} } is sent as ${what}; options go in the argument after that`);
}

/** What stands where the options belong, and is no plain object. */
function readBare(call: string, given: unknown, known: ReadonlyMap<string, unknown>, guards: boolean): object {
  if (known.has('signal') && given instanceof AbortSignal) return { signal: given };
  if (known.has('signal') && given instanceof AbortController) return { signal: given.signal };
  const place = isSigner(given) ? ['key', 'identity'].find((name) => known.has(name)) : undefined;
  if (place) return { [place]: given };
  const message = `${call} takes an object of ${listed([...known.keys()])}, not ${describe(given)}`;
  // As a callback of `map` or `forEach`, a call is given an index or a key there.
  if (typeof given === 'function' || (guards && typeof given !== 'number')) throw new TypeError(message);
  warnOnce(`${message}, which is ignored`);
  return {};
}
