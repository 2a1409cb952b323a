import { shareValue } from '../event/across-copies.js';
import type { Token } from '../event/aether/tokens.js';
import { toHex } from '../event/bytes/platform.js';
import { quoted } from '../event/errors.js';
import { warnOnce } from '../files/warn-once.js';
import { type GroupTerms, MAX_GROUP_NAME_LENGTH } from '../wire/work.js';
import type { EventFilter } from './filters.js';
import type { Care, Readers } from './input/options.js';
import { label, orNone, type Reader, wrong } from './input/values.js';
import type { Key } from './key.js';

export interface GroupOptions {
  /** Each event goes to one member of this group. Its members sign in with the same key, or else bring a `chain`. */
  readonly group?: string | undefined;
  /** Tokens from the group's owner that grant `group:<name>` to this key. */
  readonly chain?: readonly Token[] | undefined;
}

/** How one subscriber joins its group, which is the same at every relay and on every connection. */
export interface Joining {
  readonly terms: GroupTerms;
  /** Relays rank a group's members by their subscriptions' ids, so with one id they all choose alike. */
  readonly id: string;
  /** Signs in, beside any identity that the session has. */
  readonly key?: Key | undefined;
}

export function randomName(): string {
  return toHex(crypto.getRandomValues(new Uint8Array(16)));
}

export function joiningOf({ group: name, chain }: GroupOptions, key?: Key): Joining | undefined {
  if (name === undefined && chain) throw new TypeError('chain needs a group');
  return name === undefined ? undefined : { terms: { name, chain }, id: randomName(), key };
}

const MAX_REMEMBERED = 1000;
/** By relay and name, the owner of each group that this process has joined without a chain. */
const owners = shareValue('groupOwners', new Map<string, string>());

/** The two ways in which each member would get an event that only one was meant to. */
export function warnOfRepeats(
  { name, chain, durable }: GroupTerms,
  filters: readonly EventFilter[],
  relay: string,
  owner: string,
): void {
  if (!durable && filters.some(({ ids, since, until, limit }) => (limit ?? ids ?? since ?? until ?? 0) !== 0))
    warnOnce('a group shares out live events only, so each member gets the stored ones that its filter asks for');
  if (chain) return;
  const place = `${relay} ${name}`;
  if (owners.size < MAX_REMEMBERED && !owners.has(place)) owners.set(place, owner);
  if ((owners.get(place) ?? owner) !== owner)
    warnOnce(
      `the group ${quoted(name)} was joined under two keys, which makes two groups; share one key, or give a chain`,
    );
}

export const groupName: Reader<string> = (value, name) => {
  const read = label(value, name);
  if (read !== '' && [...read].length <= MAX_GROUP_NAME_LENGTH && read.isWellFormed()) return read;
  throw new RangeError(`${name} must have 1 to ${MAX_GROUP_NAME_LENGTH} characters`);
};

export const GROUP_OPTIONS: Readers<GroupOptions> = {
  group: orNone(groupName),
  chain(value, name) {
    if (!Array.isArray(value)) throw wrong(name, 'a list of tokens, as issue and delegate give', value);
    return value;
  },
};

export const GROUP_CARE: Care<GroupOptions> = {
  guarded: ['group', 'chain'],
  advice: { durable: 'consume joins a durable group' },
};
