import * as ed from '@noble/ed25519';
import { blake3 } from '@noble/hashes/blake3.js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  CarrierProtocol,
  carrierEvent,
  createCarrier,
  didOf,
  openCarrier,
  pubkeyOf,
  signersOf,
} from '../../src/carrier/index.js';
import { canonical } from '../../src/carrier/refs.js';
import { whyNarrower } from '../../src/carrier/schema.js';
import { ada, bob, documentOf, eve, field, NOTE, note, objectOf } from './samples.js';

const ts = '2025-12-26T22:14:00Z';
const parent = `hash://blake3/${'ab'.repeat(32)}`;

test("a did:key is the Ed25519 multicodec in base58, as in the method's own example", () => {
  const example = 'did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK';
  expect([
    didOf(pubkeyOf(example) as string),
    pubkeyOf(didOf(ada.pubkey)),
    pubkeyOf(example.replace('z6Mk', 'z6LS')),
  ]).toEqual([example, ada.pubkey, undefined]);
});

test('the hash and signature can be checked from the documented form alone', async () => {
  const event = note(ada, { text: 'é' }, { ts, parents: [parent], threadRoot: parent });
  const hashed =
    '{"carrier_version":"1","payload":{"text":"é"},"policy_context":{"labels":[],"tenant":"commons"},' +
    `"protocol_ref":"${NOTE.ref}","provenance":{"emitter":{"id":"${didOf(ada.pubkey)}","kind":"agent"},"inputs":[],"transforms":[]},` +
    `"signal":{"derived_from":[],"parents":["${parent}"],"thread_root":"${parent}","ts":"${ts}","type":"MessagePosted"}}`;
  const id = `hash://blake3/${Buffer.from(blake3(Buffer.from(hashed))).toString('hex')}`;
  const { signal, provenance } = JSON.parse(event.text);
  expect([
    signal.id,
    await ed.verifyAsync(Buffer.from(provenance.signatures[0].sig, 'base64'), Buffer.from(id), event.pubkeyBytes),
  ]).toEqual([id, true]);
  expect([event.policy, ...event.tags.map((tag) => tag.join(' '))]).toEqual([
    'immutable',
    `carrier ${id}`,
    `protocol ${NOTE.ref}`,
    'type MessagePosted',
    `root ${parent}`,
    `parent ${parent}`,
    'tenant commons',
  ]);
});

test('more signatures leave the hash as it is', () => {
  const first = openCarrier(note(ada, { text: '' }));
  const second = openCarrier(carrierEvent(bob, first));
  expect([second.signal.id, signersOf(second)]).toEqual([
    first.signal.id,
    [ada, bob].map(({ pubkey }) => didOf(pubkey)),
  ]);
});

test.each([
  ['payload', (c: any) => Object.assign(c.payload, { text: 'other' }), "not the carrier's hash"],
  ['no signature of the emitter', (c: any) => c.provenance.signatures.shift(), 'emitter has not signed'],
  ['a signature twice', (c: any) => c.provenance.signatures.push(c.provenance.signatures[1]), 'twice'],
  [
    "another's name on a signature",
    (c: any) => c.provenance.signatures.push({ ...c.provenance.signatures[1], signer: didOf(eve.pubkey) }),
    'does not hold',
  ],
  ['an author who has not signed', (c: any) => c.provenance.signatures.pop(), 'author has not signed'],
  ['an unknown field', (c: any) => Object.assign(c.signal, { extra: 1 }), 'carrier.signal'],
  ['a tag', (_: any, tags: string[][]) => tags.splice(-1, 1, ['tenant', 'org:x']), 'tags are not those'],
])('a carrier is refused for %s', (_, change, cause) => {
  const event = carrierEvent(bob, openCarrier(note(ada, { text: '' })));
  const [carrier, tags] = [JSON.parse(event.text), event.tags.map((tag) => [...tag])];
  change(carrier, tags);
  expect(() => openCarrier(bob.sign({ kind: event.kind, tags, content: canonical(carrier) }))).toThrow(cause);
});

test('only the canonical text of well-formed Unicode is a carrier', () => {
  const { kind, tags, text } = note(ada, { text: 'x' });
  for (const content of [` ${text}`, text.replace('"text":"x"', '"text":"y","text":"x"'), '['.repeat(50_000), '']) {
    expect(() => openCarrier(ada.sign({ kind, tags, content }))).toThrow('is not a carrier');
  }
  expect(() => createCarrier(ada, { protocol: NOTE.ref, type: 't', payload: { text: '\ud800' } })).toThrow(
    'lone surrogate',
  );
});

test('a protocol classifies every field, and names what is wrong with a payload', () => {
  expect(Object.fromEntries(NOTE.safety)).toEqual({
    text: 'public',
    embedding: 'public',
    people: 'public',
    'people.name': 'public',
    'people.email': 'private',
  });
  expect([{ text: '' }, {}, { text: '', people: [{ age: 1 }] }].map((payload) => NOTE.faultIn(payload))).toEqual([
    undefined,
    expect.stringContaining("required property 'text'"),
    expect.stringContaining('payload.people.0 must NOT have additional properties, such as "age"'),
  ]);
  for (const [schema, cause] of [
    [objectOf({ a: { type: 'string' } }), 'a has no x-safety'],
    [{ type: 'object', properties: {} }, 'additionalProperties'],
    [objectOf({ a: field('string', 'public', { $ref: '#' }) }), '$ref'],
    [objectOf({ a: field('string', 'public', { pattern: '(a)\\1' }) }), 'RE2'],
    [objectOf({ a: field('string', 'public', { pattern: '(?si:a)' }) }), 'without (?i)'],
    [objectOf({ a: field('string', 'public', { pattern: '[a]'.repeat(700) }) }), '2000 characters in all'],
    [objectOf(Object.fromEntries(Array.from({ length: 257 }, (_, i) => [i, field('null')]))), '256 fields'],
  ] as const) {
    expect(() => new CarrierProtocol(documentOf(schema))).toThrow(cause);
  }
  const nested = new CarrierProtocol(
    documentOf(
      objectOf({
        a: field('string', 'public', { pattern: '^(a+)+$' }),
        b: field('string', 'public', { pattern: '^b' }),
      }),
    ),
  );
  expect([nested.faultIn({ a: `${'a'.repeat(100)}!` }), nested.faultIn({ a: 'aa', b: 'b' })]).toEqual([
    expect.stringContaining('pattern'),
    undefined,
  ]);
});

test('a version keeps the compatibility that it claims', () => {
  const old = new CarrierProtocol(documentOf(objectOf({ a: field('integer', 'private') })));
  const kept = (schema: object) =>
    ['backward', 'forward', 'full'].filter((compatibility) => {
      try {
        new CarrierProtocol(documentOf(schema, { compatibility, previous: old.ref })).checkFollows(old);
        return true;
      } catch {
        return false;
      }
    });
  expect(kept(objectOf({ a: field('integer', 'sensitive') }))).toEqual(['backward', 'forward', 'full']);
  expect(kept(objectOf({ a: field('number', 'private'), b: field('string') }))).toEqual(['backward']);
  expect(kept(objectOf({ a: field('integer', 'private', { minimum: 0 }) }, ['a']))).toEqual(['forward']);
  expect(kept(objectOf({ a: field('integer', 'public') }))).toEqual([]);
});

test('where one schema is found to admit all that another does, the validator agrees', () => {
  const extras = [
    {},
    {},
    {},
    { minimum: 1 },
    { maxLength: 1 },
    { enum: [1, 'ab'] },
    { items: { type: 'integer' } },
    objectOf({ c: field('string') }),
    objectOf({ c: field('string') }, ['c']),
  ];
  const anyField = fc
    .tuple(
      fc.subarray(['integer', 'number', 'string', 'array', 'object'], { minLength: 3 }),
      fc.constantFrom(...extras),
    )
    .map(([type, more]) => ({ ...more, ...field(type) }));
  const schemas = fc.sample(
    fc
      .tuple(fc.record({ a: anyField }), fc.boolean())
      .map(([properties, required]) => objectOf({ ...properties }, required ? ['a'] : [])),
    { seed: 9, numRuns: 80 },
  );
  const payloads = [{}, ...[0, 1, 1.5, '', 'ab', [], [1], [''], {}, { c: '' }, { c: 1 }, { d: 1 }].map((a) => ({ a }))];
  const protocols = schemas.map((schema) => new CarrierProtocol(documentOf(schema)));
  const pairs = protocols.flatMap((reader) =>
    protocols
      .filter((writer) => writer !== reader && !whyNarrower(reader.document.schema, writer.document.schema))
      .map((writer) => [reader, writer]),
  );
  expect(pairs.length).toBeGreaterThan(100);
  for (const [reader, writer] of pairs)
    expect(payloads.filter((payload) => !writer.faultIn(payload) && reader.faultIn(payload))).toEqual([]);
});

test('patterns have one budget for a whole payload, which each payload has anew', () => {
  const words = new CarrierProtocol(
    documentOf(objectOf({ a: field('array', 'public', { items: { type: 'string', pattern: '^(b|a{1,500})' } }) })),
  );
  const payloadOf = (count: number) => ({ a: Array(count).fill('b'.repeat(1000)) });
  expect([words.faultIn(payloadOf(10)), words.faultIn(payloadOf(2))]).toEqual([
    expect.stringContaining('more text than its patterns'),
    undefined,
  ]);
});

test('an event has the time of its carrier, so one signer cannot make many of it', () => {
  const { kind, tags, content, createdAt } = note(ada, { text: '' });
  expect(() => openCarrier(ada.sign({ kind, tags, content, createdAt: createdAt + 1_000_000n }))).toThrow('signal.ts');
});
