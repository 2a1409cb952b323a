// Every parser that this project wrote, on damaged copies of good input. `npm run fuzz` runs it longer, with a new seed.
import { gzipSync } from 'node:zlib';
import { encode } from 'cborg';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeCbor, encodeCbor } from '../../gateways/anp2/cbor.js';
import { parseAnp2Filter } from '../../gateways/anp2/filter.js';
import { parseNostrFilter } from '../../gateways/nostr/filter.js';
import { CarrierProtocol, openCarrier } from '../../src/carrier/index.js';
import { CapabilityError, issue, Key, verifyChain } from '../../src/client/index.js';
import { readEvents } from '../../src/data/read-events.js';
import { RelayError } from '../../src/event/errors.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { parseJson } from '../../src/event/json/json.js';
import { eventFromJson } from '../../src/event/json/parse.js';
import { newestFirst } from '../../src/event/record.js';
import { DEFAULT_LIMITS } from '../../src/relay/limits.js';
import { FrameReader } from '../../src/transport/framing.js';
import { readReplies, readRequests } from '../../src/wire/codec.js';
import { unwrapNoise, wrapNoise } from '../../src/wire/envelope.js';
import { FORMATS } from '../../src/wire/messages.js';
import { ItemSet, openingMessage, reconcile } from '../../src/wire/negentropy.js';
import { MemoryStore } from '../../storage/index.js';
import { note as carrierOf, NOTE } from '../carrier/samples.js';
import { plain } from '../support/doors.js';
import { framesOf, joinFrames } from '../wire/frames.js';
import { clientMessage, note, relayMessage } from '../wire/samples.js';

const seconds = Number(process.env.FUZZ_SECONDS ?? 0);
const seed = Number(process.env.FUZZ_SEED ?? (seconds > 0 ? Date.now() % 2 ** 31 : 7));
const effort =
  seconds > 0 ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000 } : { numRuns: 1000 };

function fuzz<Input>(name: string, inputs: fc.Arbitrary<Input>, check: (input: Input) => unknown) {
  test(`${name} (seed ${seed})`, { timeout: (seconds + 60) * 1000 }, async () => {
    let runs = 0;
    await fc.assert(
      fc.asyncProperty(inputs, async (input) => {
        await check(input);
        runs++;
      }),
      { seed, ...effort },
    );
    if (seconds > 0) console.log(`${name}: ${runs} inputs`);
  });
}

const WORDS = [
  '"',
  '\\',
  '\\u',
  '\\ud800',
  '{',
  '[',
  ']',
  '}',
  ',',
  ':',
  '-',
  '1e999',
  '9'.repeat(25),
  'null',
  '\n',
  '"since":',
  '\xff\xff\xff\x7f',
  '\0\0\0\0',
];
const splice = fc.record({
  at: fc.noBias(fc.nat()),
  cut: fc.oneof(fc.nat(1), fc.nat(9)),
  put: fc.oneof(fc.uint8Array({ maxLength: 2 }), fc.constantFrom(...WORDS.map((word) => Buffer.from(word, 'latin1')))),
  keepLength: fc.boolean(),
});

function damaged(samples: Uint8Array[]) {
  return fc.tuple(fc.constantFrom(...samples), fc.array(splice, { maxLength: 4 })).map(([sample, splices]) =>
    splices.reduce((bytes: Buffer, { at, cut, put, keepLength }) => {
      const start = at % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, start), put, bytes.subarray(start + (keepLength ? put.length : cut))]);
    }, Buffer.from(sample)),
  );
}

/** The result, or undefined for a refusal. Any other exception is a crash. */
function attempt<Result>(read: () => Result, Refusal: any = RelayError) {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return undefined;
  }
}

/** What the pipeline and its readers would do with an event that a parser let through. */
async function use(event, inputBytes: number) {
  expect(event.bytes.length).toBeLessThan(200 + 12 * inputBytes);
  expect([...eventFromJson(event.json).bytes.subarray(1, 129)]).toEqual([...event.bytes.subarray(1, 129)]);
  event.hasValidId();
  await new MemoryStore().append([event]);
}

const json = (value: unknown) => Buffer.from(JSON.stringify(value));
const tags = [
  ['d', 'é'],
  ['expiration', '9000000000'],
];
const events = [
  note({ tags, kind: 30_000 }),
  note({ content: Uint8Array.of(255) }),
  note({ tags, kind: 5 }, 'nostr'),
  note({ tags }, 'anp2'),
];

describe.each(FORMATS)('%s', (format) => {
  for (const [side, messages, read] of [
    ['requests', clientMessage, readRequests],
    ['replies', relayMessage, readReplies],
  ] as const) {
    fuzz(side, damaged(framesOf(format, fc.sample(messages as any, { numRuns: 80, seed }))), async (frame) => {
      for (const message of (attempt(() => read(format, frame)) ?? []) as any[]) {
        if (message.event) await use(message.event, frame.length);
        if (message.filters) attempt(() => parseFilters(message.filters, 'query', DEFAULT_LIMITS));
      }
    });
  }

  fuzz('NOISE messages', damaged([wrapNoise(format, Buffer.from('payload'))]), (frame) => {
    expect(attempt(() => unwrapNoise(format, frame))?.length ?? 0).toBeLessThanOrEqual(frame.length);
  });
});

fuzz(
  'frames',
  fc.tuple(damaged([joinFrames(events.map(({ json }) => json))]), fc.integer({ min: 1, max: 900 })),
  ([stream, step]) => {
    const [reader, frames] = [new FrameReader(1 << 22), [] as Buffer[]];
    attempt(() => {
      for (let at = 0; at < stream.length; at += step)
        reader.push(stream.subarray(at, at + step), (frame) => frames.push(Buffer.from(frame)));
    });
    expect(joinFrames(frames).equals(stream.subarray(0, joinFrames(frames).length))).toBe(true);
    expect(reader.unfinished?.bytes ?? 0).toBeLessThan(140_000);
  },
);

const TIMES =
  '{"since":18446744073709551615,"a":["until",{"until" : 1234567890123456e1}],"b":"\\"since\\":1234567890123456789"}';

fuzz('exact-integer JSON', damaged([Buffer.from(TIMES), ...events.map(({ json }) => json)]), (bytes) => {
  const ours = attempt(() => parseJson(bytes));
  const theirs = attempt(() => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes)), Error);
  // The two may differ only in a time that JSON.parse has rounded.
  const rounded = (key: string, value: unknown) =>
    ['since', 'until', 'created_at'].includes(key) && /^\d{16,}$/.test(String(value)) ? Number(value) : value;
  expect(JSON.stringify(ours, rounded)).toBe(JSON.stringify(theirs, rounded));
});

const FIELDS = [
  'ids',
  'authors',
  'pubkey_prefixes',
  'kinds',
  'kind',
  'since',
  'until',
  'as_of',
  'limit',
  'tags',
  '#t',
  '#',
  't',
  'e',
  'protocols',
  'include_revoked',
  '__proto__',
];
const leaf = fc.oneof(
  fc.constantFrom<unknown>(
    null,
    '',
    'ab',
    'ab'.repeat(32),
    'nostr',
    '1,2',
    '9'.repeat(400),
    0,
    1,
    -1,
    2 ** 53,
    1e300,
    Infinity,
    0.5,
    { toString: 1 },
  ),
  fc.jsonValue({ maxDepth: 2 }),
);
const store = new MemoryStore();
await store.append(events);

fuzz(
  'filters',
  fc.dictionary(fc.constantFrom(...FIELDS), fc.oneof(leaf, fc.array(leaf, { maxLength: 2 })), { maxKeys: 2 }),
  async (input) => {
    const parsers = [
      () => parseFilters(input, 'query', DEFAULT_LIMITS)[0],
      () => parseNostrFilter(input, DEFAULT_LIMITS),
      () => parseAnp2Filter(input, 100),
    ];
    for (const filter of parsers.flatMap((parse) => attempt(parse) ?? [])) {
      expect(filter.limit).toBeLessThanOrEqual(DEFAULT_LIMITS.maxLimit);
      await store.query({ filter, limit: 9, upTo: store.head, now: 0 });
    }
  },
);

fuzz('CBOR', damaged([encode(plain(events[3])), encode({ a: [[], {}, -5, true, null], é: 2 ** 40 })]), (bytes) => {
  const value = attempt(() => decodeCbor(bytes));
  if (value !== undefined) expect(attempt(() => decodeCbor(encodeCbor(value))) ?? value).toEqual(value);
});

const lines = events.map(({ json }) => Buffer.from(json).toString());
const files = [lines.join('\n'), `[${lines.join(',\n')}]`, `{"events":[${lines.join()}],"next":"x"}`].map((text) =>
  Buffer.from(text),
);

fuzz(
  'import',
  fc.tuple(
    damaged([...files, gzipSync(files[0]), Buffer.from(lines[0], 'utf16le')]),
    fc.integer({ min: 20, max: 3000 }),
  ),
  async ([file, step]) => {
    async function* chunks() {
      for (let at = 0; at < file.length; at += step) yield file.subarray(at, at + step);
    }
    try {
      for await (const entries of readEvents(chunks(), 1024))
        for (const entry of entries) if ('event' in entry) await use(entry.event, 1024);
    } catch (error) {
      expect(error.message).toMatch(/^the (gzip data|input) is/);
    }
  },
);

const key = Key.fromSecret('11'.repeat(32));
const demand = { roots: [key.pubkey], subject: key.pubkey, capability: 'a:b' };

fuzz(
  'capability tokens',
  damaged([json(issue(key, { subject: key.pubkey, capability: 'a:c', notAfter: new Date(9e12) }))]),
  (bytes) => {
    expect(
      attempt(
        () =>
          verifyChain(
            attempt(() => parseJson(bytes)),
            demand,
          ) ?? 'granted',
        CapabilityError,
      ),
    ).toBeUndefined();
  },
);

const items = await ItemSet.of(
  (async function* () {
    yield Array.from({ length: 600 }, (_, i) => key.sign({ kind: 1, createdAt: BigInt(9e11 - i * 4e8) })).sort(
      newestFirst,
    );
  })(),
  () => {},
);

fuzz('negentropy', damaged([openingMessage(items), Buffer.from('6100000200', 'hex')]), (bytes) => {
  for (const found of [undefined, { have: new Set<string>(), need: new Set<string>(), compared: 0 }]) {
    expect(attempt(() => reconcile(items, bytes, found))?.length ?? 0).toBeLessThan(64_000);
  }
});

const carried = carrierOf(key, { text: 'é', people: [{ name: 'n' }] }, { ts: '2026-01-01T00:00:00Z' });

fuzz('carriers', damaged([carried.content]), (content) => {
  const opened = attempt(() =>
    openCarrier(key.sign({ kind: carried.kind, createdAt: carried.createdAt, tags: carried.tags, content })),
  );
  expect((opened ?? openCarrier(carried)).signal.id).toBe(carried.tags[0][1]);
});

fuzz('protocols', damaged([json(NOTE.document)]), (bytes) => {
  const protocol = attempt(() => new CarrierProtocol(parseJson(bytes)));
  expect(protocol?.reduced.faultIn({})).toBeUndefined();
});
