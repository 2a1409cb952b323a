import { z } from 'zod';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { messageOf } from '../event/errors.js';
import { isObject } from '../event/json/json.js';
import { anyKey } from '../files/key-schema.js';
import { nearestName, suggestion } from '../files/nearest-name.js';
import { DEFAULT_LIMITS, type Limits } from '../relay/limits.js';
import { NOSTR_PRIVATE_KINDS } from '../relay/policy.js';
import type { PowOptions } from '../relay/publishing/difficulty.js';
import { DURABILITIES } from '../relay/store.js';
import { parseRetention } from '../relay/upkeep/retention.js';
import { BRANCH_ID, MAIN } from '../society/ledger/placement.js';
import { addressRanges } from './forwarded.js';
import { flagName, settingsAsMeant } from './typed-settings.js';

/** Flags and variables are text, and a file's values may be; anything else is checked as it stands. */
function integer(min: number, max: number): z.ZodType<number> {
  const error = `must be a whole number from ${min} to ${max}`;
  const fromText = (value: unknown): unknown =>
    typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return z.preprocess(fromText, z.int({ error }).min(min, { error }).max(max, { error }));
}

const port = integer(0, 65_535);
const portOrOff = z.union([z.literal('off'), port], { error: 'must be a whole number from 0 to 65535, or off' });
const count = integer(0, 1e9);
const text = z.string({ error: 'must be text' }).min(1, { error: 'must not be empty' });
const toggle = z.union([z.boolean(), z.stringbool()], { error: 'must be true or false' });

/** A list, or text with commas. */
function listOf<Item>(item: z.ZodType<Item>): z.ZodType<Item[]> {
  const split = (value: unknown): unknown =>
    typeof value === 'string' ? value.split(',').map((part) => part.trim()) : value;
  return z.preprocess(split, z.array(item, { error: 'must be a list' }));
}

const keys = listOf(anyKey).default([]);

/** Refuses what `read` throws for, in its words. */
function readableBy<Value>(schema: z.ZodType<Value>, read: (value: Value) => unknown): z.ZodType<Value> {
  return schema.check(({ value, issues }) => {
    try {
      read(value);
    } catch (error) {
      issues.push({ code: 'custom', message: messageOf(error), input: value });
    }
  });
}

/** The flags whose absence at a later start would expose events. */
export const SAFEGUARDS = ['policy', 'trust-seed', 'authorities', 'read', 'private-kinds'] as const;

export const STORAGES = [...DISK_BACKENDS, 'memory'] as const;
const STORAGE_FAULT = `must be one of ${STORAGES.join(', ')}, or a postgres:// URL`;

function oneOf<const Names extends readonly [string, ...string[]]>(names: Names) {
  return z.enum(names, { error: `must be one of ${names.join(', ')}` });
}

/** A switch that is not off by default, and so takes a value. `true` and `false` mean the same as `on` and `off`. */
function mode<const Names extends readonly [string, ...string[]]>(names: Names) {
  const fromToggle = (value: unknown): unknown => {
    const { data: on } = toggle.safeParse(value);
    return on === undefined ? value : on ? 'on' : 'off';
  };
  return z.preprocess(fromToggle, oneOf(names));
}

/** Every setting, once. `value` names a flag's argument; a setting without one is a switch. */
export const configSchema = z.strictObject({
  data: text.default('./aether-data').meta({ value: 'dir', description: 'folder for the store, keys and certificate' }),
  storage: z
    .union([oneOf(STORAGES), z.url({ protocol: /^postgres(ql)?$/, error: STORAGE_FAULT })], { error: STORAGE_FAULT })
    .default('sqlite')
    .meta({ value: 'name', description: `${STORAGES.join(', ')}, or a postgres:// URL that several relays may share` }),
  bus: listOf(z.url({ protocol: /^(nats|tls)$/, error: 'must be nats:// or tls:// URLs' }))
    .default([])
    .meta({ value: 'urls', description: 'a private NATS server that carries live events between those relays' }),
  peers: text.optional().meta({ value: 'file', description: "other operators' relays to mirror or ask" }),
  durability: oneOf(DURABILITIES)
    .default('fsync')
    .meta({ value: 'mode', description: 'fsync: acknowledged means on disk; os: survives a killed process only' }),
  retention: readableBy(text, parseRetention)
    .default('off')
    .meta({ value: 'rules', description: 'remove old events, such as "nostr:1=30d,aether=1y", or off' }),
  search: mode(['on', 'off'])
    .default('on')
    .meta({ value: 'mode', description: 'on: keep an index of words; off: save its space, and search by scanning' }),
  host: text.default('127.0.0.1').meta({ value: 'address', description: 'address of every listener' }),
  port: port.default(7447).meta({ value: 'n', description: 'HTTP and WebSocket port' }),
  quicPort: portOrOff.default(4433).meta({ value: 'n', description: 'QUIC port (UDP), or off' }),
  quicIsolation: mode(['auto', 'on', 'off'])
    .default('auto')
    .meta({ value: 'mode', description: 'run QUIC in a supervised child process: on, off, or auto for off loopback' }),
  quicMemoryMb: integer(16, 1e6)
    .default(2048)
    .meta({ value: 'n', description: 'MiB that the QUIC child process may hold before it is replaced' }),
  quicDuplicates: mode(['on', 'off'])
    .default('on')
    .meta({ value: 'mode', description: 'send small QUIC datagrams twice on a path that loses packets: on or off' }),
  quicOffload: mode(['on', 'off'])
    .default('on')
    .meta({ value: 'mode', description: 'send and receive QUIC datagrams in batches, where Linux can: on or off' }),
  smallDatagrams: toggle.default(false).meta({ description: 'keep QUIC to 1,350-byte datagrams on loopback too' }),
  tcpPort: portOrOff.default('off').meta({ value: 'n', description: 'plain TCP port, or off' }),
  tls: toggle.default(false).meta({ description: 'serve the HTTP port over TLS, with the certificate below' }),
  cert: text.optional().meta({ value: 'file', description: 'your own TLS certificate (PEM), for QUIC and --tls' }),
  certKey: text.optional().meta({ value: 'file', description: "that certificate's private key (PEM)" }),
  noiseKey: text.optional().meta({ value: 'file', description: 'your own Noise secret key (64 hex characters)' }),
  requireNoiseXx: toggle.default(false).meta({ description: 'refuse native sessions that do not use Noise XX' }),
  compression: toggle.default(false).meta({ description: 'deflate WebSocket messages for clients that offer it' }),
  trustedProxy: readableBy(listOf(text), addressRanges)
    .default([])
    .meta({ value: 'ranges', description: 'proxies whose X-Forwarded-For is believed, such as 127.0.0.1,10.0.0.0/8' }),
  rateLimit: count
    .default(DEFAULT_LIMITS.eventsPerSecondPerAuthor)
    .meta({ value: 'n', description: 'events a second for each author; 0 turns off all rates and per-address caps' }),
  addressRateLimit: count
    .optional()
    .meta({ value: 'n', description: 'requests a second for each address; 20 times the rate limit unless given' }),
  maxConnections: integer(1, 1e9)
    .default(DEFAULT_LIMITS.maxConnections)
    .meta({ value: 'n', description: 'connections in all' }),
  maxConnectionsPerAddress: count
    .default(DEFAULT_LIMITS.maxConnectionsPerAddress)
    .meta({ value: 'n', description: 'connections from one address; 0 for no cap' }),
  maxEventBytes: integer(1024, 2 * DEFAULT_LIMITS.maxEventBytes)
    .default(DEFAULT_LIMITS.maxEventBytes)
    .meta({ value: 'n', description: "bytes of an event's tags and content" }),
  maxBufferMb: integer(32, 1e6)
    .default(DEFAULT_LIMITS.maxRelayBufferBytes / 2 ** 20)
    .meta({ value: 'n', description: 'MiB that all connections together may hold' }),
  maxDurableGroups: integer(0, 100_000)
    .default(DEFAULT_LIMITS.maxDurableGroups)
    .meta({ value: 'n', description: 'durable groups in all' }),
  groupIdleHours: integer(1, 1e6)
    .default(DEFAULT_LIMITS.groupIdleMs / 3_600_000)
    .meta({ value: 'n', description: 'hours without a member after which a durable group ends' }),
  pow: integer(0, 256)
    .default(0)
    .meta({ value: 'bits', description: "leading zero bits that an event's id must have" }),
  powKinds: listOf(integer(0, Number.MAX_SAFE_INTEGER))
    .optional()
    .meta({ value: 'kinds', description: 'demand proof of work for these kinds only' }),
  powMax: integer(0, 256).optional().meta({ value: 'bits', description: 'how far load may raise --pow' }),
  powLoad: integer(1, 1e9).default(1000).meta({ value: 'n', description: 'events a second above which it rises' }),
  bridge: toggle.default(false).meta({ description: 'mirror public notes and profiles into the other protocols' }),
  policy: text
    .optional()
    .meta({ value: 'file', description: 'rules for publishing and reading, reloaded when they change' }),
  read: oneOf(['anyone', 'members'])
    .optional()
    .meta({ value: 'who', description: 'anyone, which is the default, or members: only keys on the allow list' }),
  memberPeers: listOf(z.url({ error: 'must be URLs, separated by commas' }))
    .default([])
    .meta({ value: 'urls', description: 'with --read members, the relays that may be sent what members read' }),
  privateKinds: z
    .union([z.literal('none'), listOf(integer(0, 65_535))], { error: 'must be kinds from 0 to 65535, or none' })
    .optional()
    .meta({
      value: 'kinds',
      description: `Nostr kinds that only their author and recipients read, or none (default: ${[...NOSTR_PRIVATE_KINDS]})`,
    }),
  inbox: toggle.default(false).meta({ description: 'let anyone write an event whose p tag is on the allow list' }),
  writePolicy: text
    .optional()
    .meta({ value: 'program', description: "a program that is asked about each event, as strfry's plugins are" }),
  writePolicySeconds: integer(1, 600).default(5).meta({ value: 'n', description: 'seconds that it has to answer' }),
  carriers: toggle.default(false).meta({ description: 'verify carriers and their payloads' }),
  adminKey: keys.meta({ value: 'keys', description: 'Nostr or Aether keys that may use NIP-86; off unless given' }),
  trustSeed: keys.meta({ value: 'agents', description: 'ANP2 agents from whom trust flows, separated by commas' }),
  authorities: text
    .optional()
    .meta({ value: 'file', description: "JSON file with ANP2's founders' and sovereign keys" }),
  lift: listOf(oneOf(SAFEGUARDS))
    .default([])
    .meta({
      value: 'flags',
      description: `start without a flag that has withheld events so far: ${SAFEGUARDS.join(', ')}`,
    }),
  preferredBranch: text
    .regex(BRANCH_ID, { error: 'must be main, or pre-rollback- or b- and 8 to 16 hex characters' })
    .default(MAIN)
    .meta({ value: 'id', description: 'the ANP2 branch that is shown unless another is asked for' }),
  treasury: anyKey
    .optional()
    .meta({ value: 'agent', description: "the ANP2 agent that gets the fee on tasks' credit" }),
  taskFee: integer(0, 100)
    .default(10)
    .meta({ value: 'percent', description: 'the share of a reward that is that fee' }),
  embeddingsUrl: z
    .url({ protocol: /^https?$/, error: 'must be an HTTP URL' })
    .optional()
    .meta({ value: 'url', description: "an OpenAI-compatible endpoint for ANP2's neighbours, in place of TF-IDF" }),
  embeddingsModel: text.optional().meta({ value: 'name', description: 'the model to ask it for' }),
  embeddingsKey: text.optional().meta({ value: 'token', description: 'its bearer token' }),
  publicUrl: listOf(z.url({ error: 'must be URLs, separated by commas' }))
    .default([])
    .meta({ value: 'urls', description: 'URLs by which clients reach the relay, separated by commas' }),
  logLevel: oneOf(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .meta({ value: 'level', description: 'debug, info, warn, error or silent' }),
  name: text
    .default('Aether Relay')
    .meta({ value: 'text', description: "the relay's name, for clients and the status page" }),
  description: text
    .default('A relay for Aether, Nostr and ANP2 events')
    .meta({ value: 'text', description: "the relay's description, for clients and the status page" }),
  contact: text.optional().meta({ value: 'uri', description: 'how to reach the operator' }),
  icon: z
    .url({ protocol: /^https?$/, error: 'must be an HTTP URL' })
    .optional()
    .meta({ value: 'url', description: "the relay's picture, for Nostr clients" }),
  operator: anyKey.optional().meta({ value: 'key', description: "the operator's Nostr key; it grants nothing" }),
});

export type Config = z.output<typeof configSchema>;

/** Without the URL, which may hold a password. */
export function backendOf(storage: string): (typeof STORAGES)[number] | 'postgres' {
  return STORAGES.find((name) => name === storage) ?? 'postgres';
}

/** Fills in the defaults. Throws one line that names the setting at fault. */
export function parseConfig(input: unknown): Config {
  const result = configSchema.safeParse(isObject(input) ? settingsAsMeant(input, configSchema.shape) : input);
  if (!result.success) {
    const [issue] = result.error.issues;
    if (issue?.code === 'unrecognized_keys') {
      const [name = ''] = issue.keys;
      const meant = nearestName(name, Object.keys(configSchema.shape).map(flagName));
      throw new Error(`unknown setting ${JSON.stringify(name)}${suggestion(meant)}`);
    }
    throw new Error(`${flagName(String(issue?.path[0] ?? 'the configuration'))} ${issue?.message}`);
  }
  if ((result.data.cert === undefined) !== (result.data.certKey === undefined)) {
    throw new Error('cert and cert-key must be given together');
  }
  if ((result.data.embeddingsUrl === undefined) !== (result.data.embeddingsModel === undefined)) {
    throw new Error('embeddings-url and embeddings-model must be given together');
  }
  if ((result.data.powMax ?? Infinity) < result.data.pow) throw new Error('pow-max must not be below pow');
  return result.data;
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
