// An option works where it is put, or is reported.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createCarrier } from '../../src/carrier/index.js';
import {
  allStored,
  authorization,
  Counter,
  connect,
  consume,
  HandshakeError,
  issue,
  Key,
  listGroups,
  offerDraft,
  Pool,
  Presence,
  request,
  StateView,
  serve,
  verifyChain,
} from '../../src/client/index.js';
import { nearestName } from '../../src/files/nearest-name.js';
import { until } from '../support/doors.js';
import { collected, poolOf } from '../support/pool.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { warnings } from '../support/warnings.js';

const key = Key.generate();
const WRONG_KEY = '11'.repeat(32);
const { urls, noiseKey } = await startRelay();
const pool = poolOf([urls.tcp], { key });
const relay = await connect(urls.tcp);
cleanUp(() => relay.close());
const carrier = { protocol: `hash://blake3/${WRONG_KEY}`, type: 'note', payload: {} };
const grant = { subject: key.pubkey, capability: 'a' };

test('any one slip in a name leads back to it', () => {
  const names = ['relayKey', 'timeoutMs', 'quorum', 'identity', 'notAfter', 'maxUses'];
  fc.assert(
    fc.property(fc.constantFrom(...names), fc.nat(4), fc.nat(3), (name, at, slip) => {
      const [before, [a, b], after] = [name.slice(0, at), name.slice(at), name.slice(at + 2)];
      expect(nearestName(before + [b, `x${b}`, `${a}x${b}`, b + a][slip] + after, names)).toBe(name);
    }),
  );
  expect(['name', 'x', '', 'relay'].map((name) => nearestName(name, names))).toEqual(Array(4).fill(undefined));
});

test.each([
  ["among the pool's options", (relayKey) => [[urls.tcp], { relayKey }]],
  ['as relay_key', (relay_key) => [[{ url: urls.tcp, relay_key }], {}]],
  ['in capitals and with a line end', (pin) => [{ url: new URL(urls.ws), relayKey: `${pin.toUpperCase()}\r\n` }, {}]],
])('a relay is pinned %s', async (_, given) => {
  const said = warnings();
  const publish = (pin: string) => poolOf(...(given(pin) as [any, any])).publish(key.sign({ kind: 1 }));
  await expect(publish(WRONG_KEY)).rejects.toMatchObject({ cause: expect.any(HandshakeError) });
  expect([(await publish(noiseKey)).results[0].status, said]).toEqual(['stored', []]);
});

test.each<[() => unknown, string]>([
  [() => new Pool([urls.tcp], { relaykeys: [WRONG_KEY] }), 'did you mean relayKey?'],
  [() => new Pool([{ url: urls.tcp, noiseKey }]), 'did you mean relayKey?'],
  [() => connect(urls.tcp, { realyKey: WRONG_KEY }), 'did you mean relayKey?'],
  [() => connect(urls.tcp, { relayKey: null }), 'relayKey must be text'],
  [() => pool.publish({ kind: 1 }, { relayKey: '22'.repeat(32) }), 'a relay is pinned in new Pool'],
  [() => pool.publish({ kind: 1, content: 'secret', encrypt: true }), 'sealed by key.encrypt'],
  [() => issue(key, { ...grant, notAftr: new Date() }), 'did you mean notAfter?'],
  [() => issue(key, { ...grant, expiresAt: new Date() }), 'did you mean notAfter?'],
  [() => issue(key, { ...grant, caveats: { max_uses: 1 } }), 'go beside the capability'],
  [() => issue(key, { ...grant, onlyFrom: '10.0.0.1' }), 'a grant has no "onlyFrom"'],
  [() => issue(key, { ...grant, notAfter: 0 }), 'notAfter: '],
  [() => issue(key, { ...grant, notAfter: '1h' }), 'notAfter: '],
  [() => verifyChain(issue(key, grant), { ...grant, roots: [key.pubkey], at: new Date() }), 'did you mean now?'],
  [() => Counter.open(pool, 'n', { author: key.pubkey }), 'did you mean authors?'],
  [() => Counter.open(pool, { authors: [] }), "a counter's name must be text"],
  [() => authorization(key, urls.http, { payload: '{}' }), 'did you mean body?'],
  [() => authorization(key, urls.http, 'POST'), 'takes an object of method'],
  [() => authorization(key, '/v1/query'), 'whole URL'],
  [() => createCarrier(key, { ...carrier, tenantId: 'acme' }), 'did you mean tenant?'],
  [() => pool.subscribe({}, () => {}), 'not a function'],
  [() => pool.query({ kind: [1] }), 'did you mean kinds?'],
  [() => pool.query({ t: ['x'] }), 'a tag goes in tags'],
  [() => relay.query(Promise.resolve({})), 'is an await missing?'],
  [() => relay.query(1), 'must be an object'],
  [() => relay.publish({ kind: 1 }), 'key.sign makes an event'],
  [() => relay.subscribe({}, { after: { [urls.tcp]: '0' } }), 'the cursor of one connection'],
  [() => pool.subscribe({}, { after: new Date() }), "a time goes in the filter's since"],
  [() => pool.query({}, { timeoutMs: Number.NaN }), 'timeoutMs must be a number, not NaN'],
  [() => connect(urls.tcp, { format: 'flatbuffer' }), 'did you mean flatbuffers?'],
  [() => new Pool([urls.tcp], { key: key.exportSecret() }), 'key must be a Key'],
  [() => new Pool({ relays: [urls.tcp] }), 'a pool takes a list'],
  [() => allStored(pool, {}).next(), 'limit: Infinity'],
  [() => StateView.watch(relay, { kinds: [10_000] }), 'must be a Pool'],
  [() => new StateView(pool, {}), 'StateView.watch'],
  [() => new Counter(pool, 'n'), 'Counter.open'],
  [() => serve(pool, 'm', String, { authors: [key.pubkey] }), 'have the handler check'],
  [() => serve(pool, 'm', String, { queue: 'g' }), 'did you mean group?'],
  [() => serve(pool, 'm', String, { group: 'g', tokens: [] }), 'did you mean chain?'],
  [() => consume(pool, 'g', { kinds: [1] }, String, { authors: [key.pubkey] }), 'it belongs in the filter'],
  [() => consume(pool, 'g', { kinds: [1] }, async function* () {}), 'must not be a generator'],
  [() => consume(pool, { kinds: [1] }, String), "the group's name must be text"],
  [() => listGroups(pool), 'connect(url'],
  [() => new Presence(pool, 'room'), 'Presence.join'],
  [() => new Key(), 'Key.generate'],
])('%s is refused', async (call, cause) => {
  warnings();
  const error = await (async () => call())().then(
    () => new Error('it passed'),
    (failure) => failure,
  );
  expect(error.message).toContain(cause);
  expect(error.message).not.toContain(key.exportSecret());
});

test.each<[() => unknown, string]>([
  [() => poolOf([urls.tcp], { timeout: 5 }), 'did you mean timeoutMs?'],
  [() => poolOf([urls.tcp], { backoff: { initial: 5 } }), 'did you mean firstMs?'],
  [() => poolOf([{ url: urls.tcp, key }]), 'is the identity'],
  [() => poolOf([urls.tcp, `${urls.tcp}/`]), 'counts twice'],
  [() => poolOf([`${urls.tcp}?key=${WRONG_KEY}`]), 'only a host and a port'],
  [() => pool.publish({ kind: 1 }, { qourum: 1 }), 'did you mean quorum?'],
  [() => pool.publish({ kind: 1 }, 5000), 'not a number'],
  [() => pool.publish({ kind: 1, urgent: true }), 'an option of pool.publish'],
  [() => pool.publish({ kind: 1, ttl: 60 }), "['expiration'"],
  [() => pool.query({}, { limit: 1 }), 'it belongs in a filter'],
  [() => relay.query({ kinds: [1] }, { kinds: [2] }), 'several filters go in one list'],
  [() => pool.subscribe({}, { cursors: {} }), 'did you mean after?'],
  [() => pool.subscribe({}, { onEvent() {} }), 'for await'],
  [() => pool.query({ tags: { '#t': ['x'] } }), 'without "#"'],
  [() => pool.query({ tags: { t: undefined } }), 'any value or none'],
  [() => pool.query({ since: '1h', until: '2h' }), 'matches nothing'],
  [() => poolOf([urls.tcp], { key: Key.generate('nostr') }).query({}), "protocols: ['nostr']"],
  [() => pool.query({ since: 3600 }), 'read as nanoseconds'],
  [() => issue(key, { ...grant, note: 'for Ada' }), 'has no "note"'],
  [() => verifyChain(issue(key, grant), { ...grant, maxUses: 1, roots: [key] }), 'has no "maxUses"'],
  [() => consume(pool, 'a', { kinds: [70] }, String, { retries: 3 }), 'did you mean maxAttempts?'],
  [() => consume(pool, 'b', { kinds: [70], since: 0n }, String), "give after: '0'"],
  [() => pool.subscribe({ kinds: [70], limit: 5 }, { group: 'c' }), 'each member gets the stored ones'],
  [() => serve(poolOf([urls.tcp], { key: Key.generate() }), 'm', String, { group: 'd' }), 'makes two groups'],
  [() => request(pool, 'none', { to: key.pubkey }).catch(() => {}), "{ to } is sent as a request's content"],
  [() => Presence.join(pool, 'room', { authors: [] }), 'options go in the argument after'],
  [() => key.sign({ kind: 1, text: 'hello' }), 'did you mean content?'],
  [() => offerDraft({ capability: 'a', descripton: 'b' }), 'did you mean description?'],
  [() => StateView.watch(pool, { kinds: [1] }), 'stays empty'],
  [async () => (await pool.subscribe({})).cursor, 'did you mean cursors?'],
])('%s is warned of once', async (call, cause) => {
  const said = warnings();
  await call();
  await call();
  expect(said).toEqual([expect.stringContaining(cause)]);
});

test('options in their other forms do what they say, without a word', async () => {
  const said = warnings();
  const session = await connect(new URL(urls.ws), { noise: 'false', format: 'JSON', timeout_ms: '30s' });
  expect(session.relayKey).toBeUndefined();
  session.close();
  const bare = new Pool(urls.tcp, key);
  cleanUp(() => bare.close());
  // The second is more than a timer can hold.
  for (const timeoutMs of ['30000', 2 ** 32, null]) await bare.publish({ kind: 1 }, { timeoutMs, signal: undefined });
  await expect(bare.publish({ kind: 1 }, AbortSignal.abort('bare'))).rejects.toBe('bare');
  await bare.query({}, bare.deadline({ timeoutMs: 30_000 }));
  expect(await bare.query(Object.create({ kinds: [78] }))).toEqual([]);
  expect(said).toEqual([]);
});

test('options that several calls share keep working', async () => {
  warnings();
  const shared = { relayKey: noiseKey, key, name: 'mine', timeoutMs: 30_000 };
  expect((await poolOf([urls.tcp], shared).publish({ kind: 1 }, shared)).results[0].status).toBe('stored');
});

test('a subscription that is read twice over, or again, says so', async () => {
  for (const source of [pool, relay]) {
    const said = warnings();
    const [shared, left] = [await source.subscribe({ kinds: [77] }), await source.subscribe({ kinds: [77] })];
    const both = [collected(shared), collected(shared)];
    await pool.publish({ kind: 77 });
    for await (const _ of left) break;
    for await (const _ of left);
    await until(() => both.flat().length === 1);
    shared.close();
    expect(said).toEqual([expect.stringContaining('two loops'), expect.stringContaining('another loop')]);
  }
});

test('a pool says when one of its relays is not the pinned one', async () => {
  const said = warnings();
  poolOf([urls.tcp, (await startRelay()).urls.tcp], { relayKey: noiseKey });
  await until(() => said.length > 0);
  expect(said[0]).toMatch(/is not used: .*not the pinned key/);
});
