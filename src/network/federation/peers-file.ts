// The relays that this one may dial. It dials no others.

import { z } from 'zod';
import { parsed } from '../../carrier/refs.js';
import { dialer } from '../../client/dial.js';
import { messageOf, quoted } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import { FILTER_FIELDS, parseFilters } from '../../event/filter/parse.js';
import type { JsonObject } from '../../event/json/json.js';
import { PROTOCOLS } from '../../event/rules.js';
import { parseUint64 } from '../../event/time.js';
import { readTypedFilter } from '../../files/typed-filters.js';
import { readYamlFile } from '../../files/yaml-file.js';
import { withdrawalsOf } from './withdrawals.js';

const MAX_PEERS = 100;
const SCHEMES = { nostr: /^wss?:/, anp2: /^https?:/ };

const peerSchema = z.strictObject({
  url: z.url(),
  /** For the metrics and the console, which anyone may read and so do not show the URL. */
  name: z
    .string()
    .regex(/^[A-Za-z][\w.-]{0,63}$/, { error: 'must be a letter, then up to 63 letters, digits, dots, dashes or _' })
    .optional(),
  speaks: z.enum(['aether', 'nostr', 'anp2']).default('aether'),
  /** `up` is from here to there. */
  direction: z.enum(['up', 'down', 'both', 'none']),
  filters: z.preprocess((value) => [value].flat(), z.array(z.looseObject({})).min(1)).default([{}]),
  relay_key: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, { error: 'must be 64 hex characters' })
    .optional(),
  bootstrap: z.boolean().default(false),
  topics: z.array(z.string().min(1)).default([]),
});

export interface PeerConfig extends Omit<z.output<typeof peerSchema>, 'filters' | 'name'> {
  /** As given, or else its place in the file, from 1. */
  readonly name: string;
  readonly filters: readonly Filter[];
  /** The same as the native protocol writes them. */
  readonly filterJson: readonly JsonObject[];
  readonly withdrawals: readonly Filter[];
  readonly withdrawalJson: readonly JsonObject[];
}

/** `#t: [robotics]` with no quotes, which YAML takes for a comment. `#kinds: [1]` is a field that is switched off. */
function isTagFilter(comment: string): boolean {
  const [, key = '', value] = /^#(\w{1,8})\s*:\s*(.?)/.exec(comment) ?? [];
  const isField = key in peerSchema.shape || FILTER_FIELDS.has(key) || key === 'peers';
  return key.length === 1 || (key !== '' && !isField && (value === '[' || value === ''));
}

/** A time that was typed in nanoseconds keeps its spelling, since a mirror's bookmark is named after its filters. */
function asSent(typed: JsonObject): JsonObject {
  const empty = Object.keys(typed).find((name) => typed[name] === null);
  if (empty) throw new Error(`the filter's ${quoted(empty)} has no value, and so would let everything through`);
  const fields = Object.entries(readTypedFilter(typed)).map(([name, value]) => {
    if (typeof value !== 'bigint') return [name, value];
    return [name, value === parseUint64(typed[name]) ? typed[name] : String(value)];
  });
  return Object.fromEntries(fields);
}

function peerOf(given: z.output<typeof peerSchema>, name: string): PeerConfig {
  const { url, speaks, direction, relay_key: relayKey, bootstrap, topics } = given;
  if (speaks === 'aether') dialer(url);
  else if (!SCHEMES[speaks].test(url))
    throw new Error(
      `a peer that speaks ${speaks} has a ${speaks === 'nostr' ? 'ws:// or wss://' : 'http:// or https://'} URL`,
    );
  if (new URL(url).username) throw new Error('its URL must not hold a user, since it is logged');
  if (speaks === 'anp2' && (direction === 'down' || direction === 'both'))
    throw new Error('ANP2 relays push to each other, so the direction is up or none');
  if (speaks !== 'anp2' && (bootstrap || topics.length > 0))
    throw new Error('bootstrap and topics are for a peer that speaks anp2');
  if (speaks !== 'aether' && relayKey) throw new Error('relay_key is for a peer that speaks aether');
  const filterJson = given.filters
    .map(asSent)
    .map((filter) => (speaks === 'aether' ? { protocols: PROTOCOLS, ...filter } : { ...filter, protocols: [speaks] }));
  if (filterJson.some((filter) => 'limit' in filter))
    throw new Error('a mirror takes every match, so its filters have no limit');
  const read = (json: JsonObject[]): Filter[] =>
    json.length > 0 ? parseFilters(json, 'query', { defaultLimit: Infinity, maxLimit: Infinity }) : [];
  const filters = read(filterJson);
  const withdrawalJson = withdrawalsOf(filters, speaks);
  return { ...given, name, filterJson, filters, withdrawalJson, withdrawals: read(withdrawalJson) };
}

/** Throws one line that names the peer and the field at fault. */
export function readPeers(path: string): PeerConfig[] {
  const json = readYamlFile(path, isTagFilter);
  let where = '';
  try {
    const { peers } = parsed(z.strictObject({ peers: z.array(peerSchema).max(MAX_PEERS) }), json, '');
    return peers.map((peer, i) => {
      where = `peers.${i}: `;
      if (peer.name !== undefined && peers.findIndex(({ name }) => name === peer.name) < i)
        throw new Error(`an earlier peer has the name ${quoted(peer.name)}`);
      return peerOf(peer, peer.name ?? String(i + 1));
    });
  } catch (error) {
    throw new Error(`${path}: ${where}${messageOf(error)}`);
  }
}
