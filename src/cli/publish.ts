import { buffer } from 'node:stream/consumers';
import type { Draft } from '../client/draft.js';
import { eventFromJson } from '../client/input/events.js';
import { Key } from '../client/key.js';
import type { Pool } from '../client/pool/pool.js';
import { QuorumError } from '../client/pool/publication.js';
import { Splitter } from '../data/splitter.js';
import { decodeUtf8 } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';
import { isObject, parseJson } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import type { Protocol } from '../event/rules.js';
import { asUtf8 } from '../files/decode.js';
import { printable } from '../files/progress.js';
import { hexOfTyped, isNostrForm } from '../files/typed-keys.js';
import { warnOnce } from '../files/warn-once.js';
import type { RelayFlags } from './client-options.js';
import { identitiesOf, poolFor } from './connect.js';
import { keyIn } from './key-file.js';
import { jsonLine, printAll } from './output.js';

interface PublishFlags extends RelayFlags {
  readonly protocol?: Protocol;
  readonly kind?: number;
  readonly tag?: [string, string][];
  readonly json?: boolean;
}

const MAX_UNDER_WAY = 256;
const MAX_VALUE_BYTES = 16 * 1024 * 1024;

async function ackOf(pool: Pool, item: EventRecord | Draft): Promise<Uint8Array> {
  const { event, results } = await pool.publish(item).catch((error: unknown) => {
    throw error instanceof QuorumError ? error.cause : error;
  });
  return jsonLine({ event_id: event.id, status: results[0]?.status });
}

function itemOf(bytes: Uint8Array, usual: Partial<Draft>): EventRecord | Draft {
  const json = parseJson(bytes);
  if (!isObject(json) || 'sig' in json) return eventFromJson(json);
  const { kind = usual.kind ?? 1, tags = [], content = '', ...unknown } = json;
  const [stray] = Object.keys(unknown);
  if (stray !== undefined)
    throw new Error(`an event to be signed has kind, tags and content, but not ${JSON.stringify(stray)}`);
  if (typeof content !== 'string' && /[:,[]\s*-?\d{17}/.test(decodeUtf8(bytes)))
    warnOnce('a number of 17 digits or more may not stay as it is; give such content as a string');
  if (!Array.isArray(tags)) throw new Error('tags must be a list');
  return {
    kind: kind as number,
    tags: [...(usual.tags ?? []), ...tags],
    content: typeof content === 'string' ? content : JSON.stringify(content),
  };
}

/** Each ack is printed as soon as it and those before it have come, however slowly the input does. */
async function publishAll(pool: Pool, usual: Partial<Draft>): Promise<void> {
  const splitter = new Splitter(MAX_VALUE_BYTES);
  const underWay: Promise<void>[] = [];
  const sorts = new Set<'signed' | 'draft'>();
  process.stdout.on('error', () => {});
  async function* pieces() {
    for await (const chunk of asUtf8(process.stdin)) yield* splitter.push(chunk);
    yield* splitter.end();
  }
  try {
    for await (const piece of pieces()) {
      const send = async (): Promise<Uint8Array> => {
        if ('fault' in piece) throw new Error(piece.fault);
        const item = itemOf(piece.bytes, usual);
        sorts.add('sig' in item ? 'signed' : 'draft');
        return ackOf(pool, item);
      };
      const outcome = send().catch((error: unknown) => printable(`line ${piece.line}: ${messageOf(error)}`));
      const print = async (earlier: Promise<void> | undefined): Promise<void> => {
        const [result] = await Promise.all([outcome, earlier]);
        if (typeof result !== 'string') return void process.stdout.write(result);
        console.error(result);
        process.exitCode = 1;
      };
      if (underWay.push(print(underWay.at(-1))) >= MAX_UNDER_WAY) await underWay.shift();
    }
  } finally {
    await underWay.at(-1);
  }
  if (sorts.has('signed') && !sorts.has('draft') && (usual.kind !== undefined || usual.tags?.length))
    warnOnce('--kind and --tag changed nothing, since every event was already signed');
}

async function publish(flags: PublishFlags, text: string | undefined): Promise<void> {
  if ((text === undefined) !== (flags.json === true))
    throw new Error('give the content, or - or --json to read standard input');
  const { protocol, kind } = flags;
  const tags = (flags.tag ?? []).map(([name, value]) => [
    name,
    ['p', 'e'].includes(name) && isNostrForm(value) ? (hexOfTyped(value) ?? value) : value,
  ]);
  const key = flags.key === undefined ? Key.generate(protocol) : keyIn(flags.key, protocol);
  const content = text === '-' ? await buffer(process.stdin) : text;
  const pool = await poolFor(
    flags,
    key,
    flags.key !== undefined && flags.identity === undefined ? [key] : identitiesOf(flags),
  );
  try {
    if (content === undefined) await publishAll(pool, { kind, tags });
    else await printAll([await ackOf(pool, { kind: kind ?? 1, tags, content })]);
  } finally {
    pool.close();
  }
}

export const ACTIONS = { publish };
