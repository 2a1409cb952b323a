import type { EventRecord } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { SESSION_CARE, SESSION_CHOICES, type SessionChoices } from '../connect-options.js';
import { CONNECT_OPTIONS, type ConnectOptions } from '../connection.js';
import { urlText } from '../dial.js';
import { GROUP_CARE, GROUP_OPTIONS, type GroupOptions } from '../group-options.js';
import { signer } from '../input/keys.js';
import { optionReader } from '../input/options.js';
import { asGiven, callback, flag, isRecord, listOf, milliseconds, number } from '../input/values.js';
import type { Key } from '../key.js';
import { type Deadline, PATIENCE, type Patience } from '../patience.js';
import type { BackoffOptions } from './backoff.js';
import { type Cursors, readCursors } from './cursors.js';
import type { RelayStatus } from './member.js';

type Address = { readonly url: string } & Omit<ConnectOptions, 'signal'>;
export type RelayAddress = string | Address;

export interface PoolOptions extends SessionChoices {
  /** Signs the drafts that are published. */
  readonly key?: Key | undefined;
  /** How many relays must accept an event. By default half of them, rounded up. */
  readonly quorum?: number | undefined;
  /** For every call that names none. */
  readonly timeoutMs?: number | undefined;
  readonly backoff?: Partial<BackoffOptions>;
  /** The most proof of work that a relay can make this pool do. */
  readonly maxPow?: number;
  /** Told whenever a relay is connected, lost, or tried in vain. */
  readonly onStatus?: (status: RelayStatus) => void;
}

export interface PublishOptions extends Patience {
  readonly quorum?: number;
  /** Sends on a stream of its own, so that the event waits for no other. */
  readonly urgent?: boolean;
  /** @internal Told of each event that a draft becomes, before it is sent. */
  readonly onSigned?: (event: EventRecord) => void;
}

export interface PoolSubscribeOptions extends Patience, GroupOptions {
  /** An earlier subscription's `cursors`, or `'0'`. A relay that has no cursor there is read from its start. */
  readonly after?: Cursors | undefined;
  /** Begins with every stored match, past any limit of the relay's. */
  readonly everything?: boolean;
  /** @internal Nothing that was missed is made up for, as suits ephemeral kinds. */
  readonly isLiveOnly?: boolean;
}

export const readBackoff = optionReader<Partial<BackoffOptions>>('backoff', {
  firstMs: milliseconds,
  maxMs: milliseconds,
});

export const readPoolOptions = optionReader<PoolOptions>(
  'new Pool',
  {
    key: signer,
    quorum: number,
    timeoutMs: milliseconds,
    backoff: readBackoff,
    maxPow: number,
    onStatus: callback,
    ...SESSION_CHOICES,
  },
  { guarded: ['relayKey'], advice: { signal: 'each call takes one, and close() ends the pool' } },
);

export const readPublishOptions = optionReader<PublishOptions & Deadline>('pool.publish', {
  quorum: number,
  urgent: flag,
  onSigned: asGiven,
  ...PATIENCE,
});

export const readSubscribeOptions = optionReader<PoolSubscribeOptions & Deadline>(
  'pool.subscribe',
  {
    after: readCursors,
    everything: flag,
    isLiveOnly: asGiven,
    ...GROUP_OPTIONS,
    ...PATIENCE,
  },
  GROUP_CARE,
);

export const readQueryOptions = optionReader<Deadline>('pool.query', PATIENCE);
export const readDrainOptions = optionReader<Deadline>('pool.drain', PATIENCE);
export const readDeadline = optionReader<Deadline>('pool.deadline', PATIENCE);

const { signal: _signal, startedAt: _startedAt, ...addressOptions } = CONNECT_OPTIONS;
const readAddressFields = optionReader<Address>("a relay's address", { url: urlText, ...addressOptions }, SESSION_CARE);

function readAddress(relay: unknown): Address {
  if (!isRecord(relay)) return { url: urlText(relay, 'a relay') };
  const address = readAddressFields(relay);
  if (address.url === undefined) throw new TypeError('a relay is a URL, or { url, relayKey }; a pool takes a list');
  return address;
}

/** Each with the pool's choices, unless it has its own. */
export function readAddresses(relays: unknown, options: PoolOptions): Address[] {
  const shared = Object.fromEntries(Object.entries(options).filter(([name]) => name in SESSION_CHOICES));
  const addresses = listOf(readAddress)(relays, 'relays').map((address) => ({ ...shared, ...address }));
  const urls = addresses.map(({ url }) => url);
  if (new Set(urls).size < Math.max(urls.length, 1))
    throw new TypeError('a pool needs at least one relay, and each only once');
  const plain = (url: string): string => url.toLowerCase().replace('//localhost', '//127.0.0.1').replace(/\/$/, '');
  if (new Set(urls.map(plain)).size < urls.length)
    warnOnce('a pool has one relay under two spellings of its URL, so it counts twice towards the quorum');
  return addresses;
}
