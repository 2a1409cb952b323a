// A value arrives as it was meant, or is refused by name.
import { inspect } from 'node:util';
import { neventEncode, nprofileEncode, npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { finalizeEvent, generateSecretKey, getPublicKey, verifyEvent } from 'nostr-tools/pure';
import { expect, test } from 'vitest';
import { carrierEvent, createCarrier, didOf, openCarrier } from '../../src/carrier/index.js';
import {
  Counter,
  connect,
  eventFromJson,
  issue,
  Key,
  ObservedRemoveSet,
  offerDraft,
  Register,
  readOffers,
  verifyChain,
} from '../../src/client/index.js';
import { durationMs } from '../../src/files/typed-times.js';
import { poolOf } from '../support/pool.js';
import { startRelay } from '../support/relay.js';
import { warnings } from '../support/warnings.js';

const key = Key.generate();
const { urls } = await startRelay();
const pool = poolOf([urls.tcp], { key });
const PROTOCOLS = ['aether', 'nostr', 'anp2'] as const;
const MS = Date.UTC(2026, 0, 31, 12, 0, 0, 250);
const NS = BigInt(MS) * 1_000_000n;
const texts = (events) => events.map(({ text }) => text);

test.each(PROTOCOLS)('in %s other values are sent as JSON', (protocol) => {
  const values = [{ a: [1, null], at: new Date(0) }, [1.5, 300, 'x'], [], 7, false];
  const signer = Key.generate(protocol);
  expect(texts(values.map((content) => signer.sign({ kind: 1, content })))).toEqual(
    values.map((value) => JSON.stringify(value)),
  );
});

test('typed arrays are sent as their bytes, and a list of bytes still is', () => {
  const said = warnings();
  const floats = Float32Array.of(9, 0.5, -300).subarray(1);
  const copy = floats.slice().buffer;
  for (const content of [floats, copy, new DataView(copy)])
    expect(new Float32Array(Uint8Array.from(key.sign({ kind: 1, content }).content).buffer)).toEqual(floats);
  expect([key.sign({ kind: 1, content: [104, 105] }).text, said]).toEqual([
    'hi',
    [expect.stringContaining('as bytes')],
  ]);
  const sealed = key.sign({ kind: 3, ...key.encrypt(didOf(key.pubkey), { a: 1 }) });
  expect(Buffer.from(key.decrypt(sealed.toJSON())).toString()).toBe('{"a":1}');
});

test.each([
  [new Map([[1, 2]]), 'content is a Map'],
  [{ seen: new Set() }, 'content holds a Set'],
  [Promise.resolve('x'), 'is an await missing?'],
  [{ mean: Number.NaN }, 'content holds NaN'],
  [{ vector: new Float32Array(2) }, 'content holds a Float32Array'],
  [{ at: new Date(Number.NaN) }, 'an invalid Date'],
  [{ at: 1n }, 'content holds a BigInt'],
  [() => 'x', 'content is a function'],
])('content that JSON would lose is refused: %#', (content, cause) => {
  expect(() => key.sign({ kind: 1, content })).toThrow(new RegExp(cause.replace('?', ''), 'i'));
});

test('a draft takes a time in any unit', () => {
  const said = warnings();
  for (const createdAt of [NS, String(NS), new Date(MS), MS, MS / 1000, MS * 1000, '2026-01-31 14:00:00.250+0200'])
    expect(key.sign({ kind: 1, createdAt }).createdAt).toBe(NS);
  const nostr = Key.generate('nostr');
  for (const time of [{ createdAt: new Date(MS) }, { created_at: Math.floor(MS / 1000) }])
    expect(nostr.sign({ kind: 1, ...time }).createdAt).toBe(NS - 250_000_000n);
  expect([key.sign({ kind: 1, createdAt: 5n }).createdAt, said]).toEqual([5n, []]);
  expect(key.sign({ kind: 1, createdAt: BigInt(MS) }).createdAt).toBe(BigInt(MS));
  expect(said).toEqual([expect.stringContaining('looks like milliseconds')]);
  expect(() => key.sign({ kind: 1, createdAt: '2026-01-31T12:00' })).toThrow('with its zone');
  expect(() => key.sign({ kind: 1, tags: [['expiration', String(MS)]] })).toThrow('counts seconds');
});

test('a length of time is read, but not one that could mean two things', () => {
  expect(['90s', '1h30m', '2 Days', '1.5H', '250ms', '1w'].map(durationMs)).toEqual([
    90e3, 5400e3, 172_800e3, 5400e3, 250, 604_800e3,
  ]);
  expect(['1M', '1mo', '5', 'h', '', '1h30'].map(durationMs)).toEqual(Array(6).fill(undefined));
});

test.each(['binary', 'json'] as const)(
  'a filter takes times, keys and lists as people have them (%s)',
  async (format) => {
    const said = warnings();
    const [author, reader] = [Key.generate(), poolOf([urls.tcp], { format })];
    const hourAgo = Date.now() - 3_600_000;
    const publish = (draft) => pool.publish(author.sign({ kind: 1, ...draft }));
    await publish({ content: 'old', createdAt: hourAgo - 3_600_000 });
    await publish({ content: 'new', tags: [['p', key.pubkey]] });
    const find = async (filter) => texts(await reader.query({ authors: [author.pubkey], ...filter }));
    for (const time of [new Date(hourAgo), hourAgo, hourAgo / 1000, new Date(hourAgo).toJSON(), '1h'])
      expect([await find({ since: time }), await find({ until: time })]).toEqual([['new'], ['old']]);
    for (const authors of [author, new Set([didOf(author.pubkey)]), npubEncode(author.pubkey)])
      expect(await find({ authors, kinds: 1 })).toEqual(['new', 'old']);
    expect(await find({ tags: new Map([['p', npubEncode(key.pubkey)]]) })).toEqual(['new']);
    expect(said).toEqual([]);
  },
);

test("an npub or a nevent finds Nostr's events", async () => {
  const { event } = await pool.publish(Key.generate('NOSTR').sign({ kind: 1, content: 'found' }));
  const relays = ['wss://relay.example'];
  for (const filter of [
    { authors: [npubEncode(event.pubkey)] },
    { authors: [`nostr:${nprofileEncode({ pubkey: event.pubkey, relays })}`] },
    { ids: [neventEncode({ id: event.id, author: event.pubkey, relays })] },
  ])
    expect(texts(await pool.query(filter))).toEqual(['found']);
});

test('a signed event given as JSON is passed on as it is', async () => {
  const said = warnings();
  const relay = await connect(urls.tcp);
  const stranger = Key.generate();
  let count = 0;
  const fresh = () => stranger.sign({ kind: 1, content: Uint8Array.of(255), createdAt: NS + 1000n * BigInt(++count) });
  for (const asGiven of [String, (event) => event.json, (event) => event.toJSON(), (event) => JSON.parse(`${event}`)]) {
    const [first, second] = [fresh(), fresh()];
    expect((await pool.publish(asGiven(first))).event.id).toBe(first.id);
    expect(await relay.publish(asGiven(second))).toBe('stored');
  }
  relay.close();
  const note = finalizeEvent({ kind: 1, created_at: 1, tags: [], content: '' }, generateSecretKey());
  expect([(await pool.publish(note)).event.pubkey, said]).toEqual([note.pubkey, []]);
  expect(readOffers(key.sign(offerDraft({ capability: 'a' })).toJSON())).toEqual([{ capability: 'a' }]);
});

test("a changed copy of one's own event is signed anew, and of another's is refused", async () => {
  const said = warnings();
  const { event: first } = await pool.publish({ kind: 10_055, content: 'first' });
  const { event, results } = await pool.publish({ ...first.toJSON(), content: 'second' });
  expect([event.text, results[0].status, said.length]).toEqual(['second', 'stored', 1]);
  await expect(pool.publish({ ...Key.generate().sign({ kind: 1 }).toJSON(), content: 'x' })).rejects.toThrow('id');
});

test.each(PROTOCOLS)('a %s event survives JSON.stringify, and prints what a program reads', (protocol) => {
  const event = Key.generate(protocol).sign({ kind: 1, content: 'héllo', tags: [['t', 'x']] });
  const json = JSON.stringify(event);
  expect(Buffer.from(eventFromJson(json).bytes)).toEqual(Buffer.from(event.bytes));
  if (protocol === 'nostr') expect(verifyEvent(JSON.parse(json))).toBe(true);
  for (const part of [event.id, event.pubkey, "text: 'héllo'", "[ 't', 'x' ]"]) expect(inspect(event)).toContain(part);
  expect(inspect(event)).not.toContain('Buffer');
});

test('nothing that holds a key shows its secret', async () => {
  const relay = await connect(urls.tcp, { identity: key });
  const secret = key.exportSecret();
  const forms = [secret, inspect(Buffer.from(secret, 'hex')).slice(8, 40), [...Buffer.from(secret, 'hex')].join()];
  for (const holder of [key, pool, relay, await pool.publish({ kind: 1 })]) {
    const shown = inspect(holder, { depth: 8, showHidden: true }) + JSON.stringify(holder);
    for (const form of forms) expect(shown).not.toContain(form);
  }
  relay.close();
});

test('a secret is read in each form that people keep it in', () => {
  const secret = generateSecretKey();
  const [hex, nsec, pubkey] = [Buffer.from(secret).toString('hex'), nsecEncode(secret), getPublicKey(secret)];
  for (const form of [nsec, `${nsec.toUpperCase()}\n`, JSON.stringify({ pubkey, secret: hex })])
    expect(Key.fromSecret(form)).toMatchObject({ pubkey, protocol: 'nostr' });
  for (const form of [secret, `0x${hex}`, Buffer.from(`\ufeff${hex}\r\n`)])
    expect(Key.fromSecret(form, 'nostr').pubkey).toBe(pubkey);
  expect(() => Key.fromSecret(nsec, 'aether')).toThrow('that key is for nostr');
  expect(() => Key.fromSecret(npubEncode(pubkey))).toThrow('that is a public key');
  expect(() => Key.fromSecret(nsec.slice(0, -1))).toThrow(/^the nsec is mistyped or cut short$/);
  expect(() => key.encrypt(npubEncode(key.pubkey), 'x')).toThrow("this one is Nostr's");
});

test("a token's limits hold in any unit and spelling", () => {
  const demand = { roots: key.pubkey.toUpperCase(), subject: didOf(key.pubkey), capability: 'a' };
  for (const limit of [{ notAfter: MS }, { notAfter: MS / 1000 }, { not_after: new Date(MS) }, { notAfter: NS }]) {
    const chain = issue(key, { subject: key, capability: 'a', ...limit });
    expect(chain[0].caveats).toEqual({ not_after: String(NS) });
    verifyChain(chain, { ...demand, now: MS });
    expect(() => verifyChain(chain, { ...demand, now: new Date(MS + 1) })).toThrow('expired');
  }
});

test('shared state refuses what it could not keep, and keeps what it had', async () => {
  const said = warnings();
  const set = await ObservedRemoveSet.open(pool, 'values');
  await set.add('a');
  await expect(set.add(5)).rejects.toThrow("a set's item must be text, not a number");
  expect([set.has(5), said.length]).toEqual([false, 1]);
  expect((await ObservedRemoveSet.open(pool, 'values')).value).toEqual(['a']);
  const register = await Register.open(pool, 'values');
  await expect(register.set({ seen: new Set([1]) })).rejects.toThrow('holds a Set');
  const counter = await Counter.open(pool, 'values', { authors: npubEncode(key.pubkey) });
  await counter.add('2');
  await expect(counter.add(null)).rejects.toThrow('must be a number');
  await expect(counter.add(1, { signal: AbortSignal.abort('no') })).rejects.toBe('no');
  expect(counter.value).toBe(2);
});

test('a carrier is made of what was given, and one that was changed is not signed', () => {
  const draft = { protocol: `hash://blake3/${key.pubkey}`, type: 'note', payload: { a: 1 } };
  const carrier = createCarrier(key, { ...draft, ts: MS, thread_root: draft.protocol }, 'Human');
  expect(openCarrier(JSON.stringify(carrierEvent(key, carrier))).signal).toMatchObject({
    ts: new Date(MS).toJSON(),
    thread_root: draft.protocol,
  });
  expect(() => carrierEvent(key, { ...carrier, payload: { a: 2 } })).toThrow('was changed');
  expect(() => createCarrier(key, { ...draft, payload: { a: new Map() } })).toThrow('payload holds a Map');
  expect(() => didOf(key.pubkey.slice(2))).toThrow('must be a public key');
});
