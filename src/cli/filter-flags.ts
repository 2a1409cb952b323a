// The flags by which a command picks events.
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { EventFilter } from '../client/index.js';
import { messageOf } from '../event/errors.js';
import { isObject, parseJson } from '../event/json/json.js';
import type { Protocol } from '../event/rules.js';
import { BACKWARD_TIMES, impliedProtocols, readTypedFilter } from '../files/typed-filters.js';
import { warnOnce } from '../files/warn-once.js';
import { keyAndValue, repeated, wholeNumber } from './client-options.js';

export interface FilterFlags {
  readonly id?: string[];
  readonly author?: string[];
  readonly kind?: number[];
  readonly tag?: [string, string][];
  readonly protocol?: Protocol[];
  readonly since?: string;
  readonly until?: string;
  /** The value of --search. */
  readonly words?: string;
  readonly filter?: string;
}

/** Dropping the earlier one in silence would select other events than were meant. */
function once(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('It may be given only once.');
  return text;
}

export function addFilterFlags(command: Command, defaultProtocols: string): Command {
  const commaList =
    <Item>(parse: (text: string) => Item) =>
    (text: string, earlier: Item[] = []) => [...earlier, ...text.split(',').map((item) => parse(item.trim()))];
  const search = new Option('--search <words>', 'with all of these words in the content').argParser(once);
  // Under its own name, the data commands would read it as the relay's setting.
  search.attributeName = () => 'words';
  return command
    .optionsGroup('Filters (the first five may be repeated):')
    .option('--id <hex>', 'with this id', commaList(String))
    .option('--author <key>', 'by this key (hex, npub or did:key), or a key with this hex prefix', commaList(String))
    .option('--kind <n>', 'of this kind', commaList(wholeNumber))
    .option('--tag <key=value>', 'with this tag', repeated(keyAndValue))
    .option(
      '--protocol <name>',
      `signed in aether, nostr or anp2 (default: ${defaultProtocols})`,
      commaList((name) => name.toLowerCase()),
    )
    .option(
      '--since <time>',
      'from this time: 1h or 7d ago, 2026-01-31, 2026-01-31T12:00Z, or Unix seconds or nanoseconds',
      once,
    )
    .option('--until <time>', 'up to and including this time', once)
    .addOption(search)
    .option('--filter <json>', 'a filter of the native protocol, or a list of them; the flags above add to each', once)
    .optionsGroup('Options:');
}

function jsonOf(text: string): unknown {
  try {
    return parseJson(text);
  } catch (error) {
    const hint = text.includes('"') ? '' : '; the shell may have taken its double quotes';
    throw new Error(`--filter: ${messageOf(error)}${hint}`);
  }
}

export function filtersOf(flags: FilterFlags): EventFilter[] {
  const tags = new Map<string, string[]>();
  for (const [key, value] of flags.tag ?? []) tags.set(`#${key}`, [...(tags.get(`#${key}`) ?? []), value]);
  const { id: ids, author: authors, kind: kinds, protocol: protocols, since, until, words: search } = flags;
  const fields = [...Object.entries({ ids, authors, kinds, protocols, since, until, search }), ...tags];
  const given = fields.filter(([, value]) => value !== undefined);
  const now = Date.now();
  return [jsonOf(flags.filter ?? '{}')].flat().map((json) => {
    if (!isObject(json)) throw new Error('--filter must be a JSON object, or a list of them');
    const twice = given.find(([name]) => name in json);
    if (twice) throw new Error(`${twice[0]} is given both as a flag and in --filter`);
    const typed = { ...json, ...Object.fromEntries(given) };
    const filter: EventFilter = readTypedFilter({ ...impliedProtocols(typed), ...typed }, now);
    if ((filter.since ?? 0n) > (filter.until ?? Infinity)) warnOnce(BACKWARD_TIMES);
    return filter;
  });
}
