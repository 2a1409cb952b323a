import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { messageOf } from '../event/errors.js';
import { isObject, type JsonObject } from '../event/json/json.js';
import { nearestName, suggestion } from '../files/nearest-name.js';
import { DEFAULT_LIMITS, type Limits } from '../relay/limits.js';
import { NOSTR_PRIVATE_KINDS } from '../relay/policy.js';
import type { PowOptions } from '../relay/publishing/difficulty.js';
import { DURABILITIES } from '../relay/store.js';
import { parseRetention } from '../relay/upkeep/retention.js';
import { BRANCH_ID, MAIN } from '../society/ledger/placement.js';
import { addressRanges } from './forwarded.js';
import {
  checkedBy,
  either,
  integer,
  key,
  listOf,
  matching,
  mode,
  oneOf,
  type Reader,
  text,
  toggle,
  url,
} from './setting-readers.js';
import { flagName, type Setting, settingsAsMeant } from './typed-settings.js';

/** The flags whose absence at a later start would expose events. */
export const SAFEGUARDS = ['policy', 'trust-seed', 'authorities', 'read', 'private-kinds'] as const;

export const STORAGES = [...DISK_BACKENDS, 'memory'] as const;
const STORAGE_FAULT = `must be one of ${STORAGES.join(', ')}, or a postgres:// URL`;

const storage: Reader<string> = either(oneOf(STORAGES), url(STORAGE_FAULT, /^postgres(ql)?:/i), STORAGE_FAULT);
const port = integer(0, 65_535);
const portOrOff = either(oneOf(['off']), port, 'must be a whole number from 0 to 65535, or off');
const count = integer(0, 1e9);
const urls = listOf(url('must be URLs, separated by commas'));
const httpUrl = url('must be an HTTP URL', /^https?:\/\//i);

function setting<Value>(
  read: Reader<Value>,
  fallback: NoInfer<Value>,
  value: string,
  description: string,
): Setting<Value> {
  return { read, fallback, value, description };
}

function optional<Value>(read: Reader<Value>, value: string, description: string): Setting<Value | undefined> {
  return { read, fallback: undefined, value, description };
}

function flag(description: string): Setting<boolean> {
  return { read: toggle, fallback: false, description };
}

/** Every setting, once. */
export const SETTINGS = {
  data: setting(text, './aether-data', 'dir', 'folder for the store, keys and certificate'),
  storage: setting(
    storage,
    'sqlite',
    'name',
    `${STORAGES.join(', ')}, or a postgres:// URL that several relays may share`,
  ),
  bus: setting(
    listOf(url('must be nats:// or tls:// URLs', /^(nats|tls):/i)),
    [],
    'urls',
    'a private NATS server that carries live events between those relays',
  ),
  peers: optional(text, 'file', "other operators' relays to mirror or ask"),
  durability: setting(
    oneOf(DURABILITIES),
    'fsync',
    'mode',
    'fsync: acknowledged means on disk; os: survives a killed process only',
  ),
  retention: setting(
    checkedBy(text, parseRetention),
    'off',
    'rules',
    'remove old events, such as "nostr:1=30d,aether=1y", or off',
  ),
  search: setting(
    mode(['on', 'off']),
    'on',
    'mode',
    'on: keep an index of words; off: save its space, and search by scanning',
  ),
  host: setting(text, '127.0.0.1', 'address', 'address of every listener'),
  port: setting(port, 7447, 'n', 'HTTP and WebSocket port'),
  quicPort: setting(portOrOff, 4433, 'n', 'QUIC port (UDP), or off'),
  quicIsolation: setting(
    mode(['auto', 'on', 'off']),
    'auto',
    'mode',
    'run QUIC in a supervised child process: on, off, or auto, which does so unless the host is loopback',
  ),
  quicMemoryMb: setting(integer(16, 1e6), 2048, 'n', 'MiB that the QUIC child process may hold before it is replaced'),
  quicDuplicates: setting(
    mode(['on', 'off']),
    'on',
    'mode',
    'send small QUIC datagrams twice on a path that loses packets: on or off',
  ),
  quicOffload: setting(
    mode(['on', 'off']),
    'on',
    'mode',
    'send and receive QUIC datagrams in batches, where Linux can: on or off',
  ),
  smallDatagrams: flag('keep QUIC to 1,350-byte datagrams on loopback too'),
  tcpPort: setting(portOrOff, 'off', 'n', 'plain TCP port, or off'),
  tls: flag('serve the HTTP port over TLS, with the certificate below'),
  cert: optional(text, 'file', 'your own TLS certificate (PEM), for QUIC and --tls'),
  certKey: optional(text, 'file', "that certificate's private key (PEM)"),
  noiseKey: optional(text, 'file', 'your own Noise secret key (64 hex characters)'),
  requireNoiseXx: flag('refuse native sessions that do not use Noise XX'),
  compression: flag('deflate WebSocket messages for clients that offer it'),
  trustedProxy: setting(
    checkedBy(listOf(text), addressRanges),
    [],
    'ranges',
    'proxies whose X-Forwarded-For is believed, such as 127.0.0.1,10.0.0.0/8',
  ),
  rateLimit: setting(
    count,
    DEFAULT_LIMITS.eventsPerSecondPerAuthor,
    'n',
    'events a second for each author; 0 turns off all rates and per-address caps',
  ),
  addressRateLimit: optional(count, 'n', 'requests a second for each address; 20 times the rate limit unless given'),
  maxConnections: setting(integer(1, 1e9), DEFAULT_LIMITS.maxConnections, 'n', 'connections in all'),
  maxConnectionsPerAddress: setting(
    count,
    DEFAULT_LIMITS.maxConnectionsPerAddress,
    'n',
    'connections from one address; 0 for no cap',
  ),
  maxEventBytes: setting(
    integer(1024, 2 * DEFAULT_LIMITS.maxEventBytes),
    DEFAULT_LIMITS.maxEventBytes,
    'n',
    "bytes of an event's tags and content",
  ),
  maxBufferMb: setting(
    integer(32, 1e6),
    DEFAULT_LIMITS.maxRelayBufferBytes / 2 ** 20,
    'n',
    'MiB that all connections together may hold',
  ),
  maxDurableGroups: setting(integer(0, 100_000), DEFAULT_LIMITS.maxDurableGroups, 'n', 'durable groups in all'),
  groupIdleHours: setting(
    integer(1, 1e6),
    DEFAULT_LIMITS.groupIdleMs / 3_600_000,
    'n',
    'hours without a member after which a durable group ends',
  ),
  pow: setting(integer(0, 256), 0, 'bits', "proof of work: leading zero bits that an event's id must have"),
  powKinds: optional(listOf(integer(0, Number.MAX_SAFE_INTEGER)), 'kinds', 'demand proof of work for these kinds only'),
  powMax: optional(integer(0, 256), 'bits', 'how far load may raise --pow'),
  powLoad: setting(integer(1, 1e9), 1000, 'n', 'events a second above which it rises'),
  bridge: flag('mirror public notes and profiles into the other protocols'),
  policy: optional(text, 'file', 'rules for publishing and reading, reloaded when they change'),
  read: optional(
    oneOf(['anyone', 'members']),
    'who',
    'anyone, which is the default, or members: only keys on the allow list',
  ),
  memberPeers: setting(urls, [], 'urls', 'with --read members, the relays that may be sent what members read'),
  privateKinds: optional(
    either(oneOf(['none']), listOf(integer(0, 65_535)), 'must be kinds from 0 to 65535, or none'),
    'kinds',
    `Nostr kinds that only their author and recipients read, or none (default: ${[...NOSTR_PRIVATE_KINDS]})`,
  ),
  inbox: flag('let anyone write an event whose p tag is on the allow list'),
  writePolicy: optional(text, 'program', "a program that is asked about each event, as strfry's plugins are"),
  writePolicySeconds: setting(integer(1, 600), 5, 'n', 'seconds that it has to answer'),
  carriers: flag('verify carriers, the events that hold a typed payload'),
  adminKey: setting(
    listOf(key),
    [],
    'keys',
    'Nostr or Aether keys that may manage the relay (NIP-86); none unless given',
  ),
  trustSeed: setting(listOf(key), [], 'agents', 'ANP2 agents from whom trust flows, separated by commas'),
  authorities: optional(text, 'file', "JSON file with ANP2's founders' and sovereign keys"),
  lift: setting(
    listOf(oneOf(SAFEGUARDS)),
    [],
    'flags',
    `start without a flag that has withheld events so far: ${SAFEGUARDS.join(', ')}`,
  ),
  preferredBranch: setting(
    matching(BRANCH_ID, 'must be main, or pre-rollback- or b- and 8 to 16 hex characters'),
    MAIN,
    'id',
    'the ANP2 branch that is shown unless another is asked for',
  ),
  treasury: optional(key, 'agent', "the ANP2 agent that gets the fee on tasks' credit"),
  taskFee: setting(integer(0, 100), 10, 'percent', 'the share of a reward that is that fee'),
  embeddingsUrl: optional(httpUrl, 'url', "an OpenAI-compatible endpoint for ANP2's neighbours, in place of TF-IDF"),
  embeddingsModel: optional(text, 'name', 'the model to ask it for'),
  embeddingsKey: optional(text, 'token', 'its bearer token'),
  publicUrl: setting(urls, [], 'urls', 'URLs by which clients reach the relay, separated by commas'),
  logLevel: setting(
    oneOf(['debug', 'info', 'warn', 'error', 'silent']),
    'info',
    'level',
    'debug, info, warn, error or silent',
  ),
  name: setting(text, 'Aether Relay', 'text', "the relay's name, for clients and the console"),
  description: setting(
    text,
    'A relay for Aether, Nostr and ANP2 events',
    'text',
    "the relay's description, for clients and the console",
  ),
  contact: optional(text, 'uri', 'how to reach the operator'),
  icon: optional(httpUrl, 'url', "the relay's picture, for Nostr clients"),
  operator: optional(key, 'key', "the operator's Nostr key; it grants nothing"),
};

type Values = { [Key in keyof typeof SETTINGS]: (typeof SETTINGS)[Key]['fallback'] };
type OptionalKey = { [Key in keyof Values]: undefined extends Values[Key] ? Key : never }[keyof Values];

export type Config = Omit<Values, OptionalKey> & Partial<Pick<Values, OptionalKey>>;

/** Without the URL, which may hold a password. */
export function backendOf(storage: string): (typeof STORAGES)[number] | 'postgres' {
  return STORAGES.find((name) => name === storage) ?? 'postgres';
}

function readEach(given: JsonObject): Config {
  const entries = Object.entries(SETTINGS).map(([name, { read, fallback }]) => {
    try {
      return [name, given[name] === undefined ? structuredClone(fallback) : read(given[name])];
    } catch (error) {
      throw new Error(`${flagName(name)} ${messageOf(error)}`);
    }
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** Fills in the defaults. Throws one line that names the setting at fault. */
export function parseConfig(input: unknown): Config {
  if (!isObject(input)) throw new Error('the configuration must be an object');
  const given = settingsAsMeant(input, SETTINGS);
  const config = readEach(given);
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(SETTINGS, name));
  if (unknown !== undefined) {
    const meant = nearestName(unknown, Object.keys(SETTINGS).map(flagName));
    throw new Error(`unknown setting ${JSON.stringify(unknown)}${suggestion(meant)}`);
  }
  if ((config.cert === undefined) !== (config.certKey === undefined)) {
    throw new Error('cert and cert-key must be given together');
  }
  if ((config.embeddingsUrl === undefined) !== (config.embeddingsModel === undefined)) {
    throw new Error('embeddings-url and embeddings-model must be given together');
  }
  if ((config.powMax ?? Infinity) < config.pow) throw new Error('pow-max must not be below pow');
  return config;
}

const ADDRESS_RATE_FACTOR = DEFAULT_LIMITS.requestsPerSecondPerAddress / DEFAULT_LIMITS.eventsPerSecondPerAuthor;

export function powOf({ pow, powMax = pow, powLoad, powKinds }: Config): PowOptions {
  return { bits: pow, maxBits: powMax, eventsPerSecond: powLoad, kinds: powKinds };
}

export function privateKindsOf({ privateKinds }: Config): ReadonlySet<number> {
  return new Set(privateKinds === 'none' ? [] : (privateKinds ?? NOSTR_PRIVATE_KINDS));
}

export function limitsOf(config: Config): Partial<Limits> {
  const limited = config.rateLimit > 0;
  return {
    maxEventBytes: config.maxEventBytes,
    maxMessageBytes: Math.max(DEFAULT_LIMITS.maxMessageBytes, 4 * config.maxEventBytes),
    maxRelayBufferBytes: config.maxBufferMb * 2 ** 20,
    maxConnections: config.maxConnections,
    maxDurableGroups: config.maxDurableGroups,
    groupIdleMs: config.groupIdleHours * 3_600_000,
    maxConnectionsPerAddress: limited ? config.maxConnectionsPerAddress : 0,
    eventsPerSecondPerAuthor: config.rateLimit,
    requestsPerSecondPerAddress: limited ? (config.addressRateLimit ?? config.rateLimit * ADDRESS_RATE_FACTOR) : 0,
  };
}
