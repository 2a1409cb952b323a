import { expect, test } from 'vitest';
import {
  CARRIER_KIND,
  CarrierProtocol,
  carrierEvent,
  didOf,
  openCarrier,
  protocolEvent,
} from '../../src/carrier/index.js';
import { ada, bob, documentOf, eve, NOTE, note, objectOf } from '../carrier/samples.js';
import { idsOf } from '../support/records.js';
import { outcome, ruledBy } from './support.js';

async function withCarriers(rules: object[], options = {}) {
  const relay = await ruledBy(rules, { carriers: true, ...options });
  await relay.client.publish(protocolEvent(ada, NOTE));
  return { ...relay, carriers: async () => (await relay.client.query({ kinds: [CARRIER_KIND] })).map(openCarrier) };
}

test('content is opaque until carriers are turned on, and then is checked against its protocol, also after a restart', async () => {
  const junk = () => [ada.sign({ kind: CARRIER_KIND, content: 'junk' }), note(ada, { text: 1 })];
  const opaque = await ruledBy([], { storage: 'sqlite' });
  for (const event of [...junk(), ada.sign({ kind: 4101 })]) expect(await opaque.client.publish(event)).toBe('stored');
  await opaque.close();
  const again = () => ruledBy([], { storage: 'sqlite', data: opaque.data, carriers: true });
  const first = await again();
  expect(await outcome(first.client.publish(note(ada, { text: '' })))).toContain('publish it first');
  expect(
    await Promise.all([protocolEvent(ada, NOTE), note(ada, { text: '' })].map((event) => first.client.publish(event))),
  ).toEqual(['stored', 'stored']);
  await first.close();
  const { client } = await again();
  const narrower = new CarrierProtocol(
    documentOf(objectOf({}), { version: '2', compatibility: 'backward', previous: NOTE.ref }),
  );
  expect(
    await Promise.all([...junk(), protocolEvent(ada, narrower)].map((event) => outcome(client.publish(event)))),
  ).toEqual(
    ['is not a carrier', 'payload.text must be string', 'note 2 is not backward compatible with note 1'].map((cause) =>
      expect.stringContaining(cause),
    ),
  );
});

test('a redacted carrier is a new one that names its source, and the original is never served, even without rules', async () => {
  const first = await withCarriers([{ name: 'privacy', action: 'redact', classes: 'private' }], { storage: 'sqlite' });
  const live = (await first.client.subscribe({}))[Symbol.asyncIterator]();
  const original = note(ada, { text: 'hi', people: [{ name: 'cam', email: 'secret' }] });
  expect([await first.client.publish(original), await first.client.publish(original)]).toEqual(['stored', 'duplicate']);
  const copy = openCarrier((await live.next()).value);
  expect(copy).toMatchObject({
    protocol_ref: NOTE.ref,
    signal: { derived_from: [openCarrier(original).signal.id] },
    provenance: { emitter: { kind: 'service' } },
    policy_context: { labels: ['redacted'] },
  });
  expect(copy.payload).toEqual({ text: 'hi', people: [{ name: 'cam' }] });
  const harmless = note(ada, { text: 'nothing private' });
  await first.client.publish(harmless);
  expect((await live.next()).value.id).toBe(harmless.id);
  await first.close();
  const everything = await (await (await ruledBy(undefined, { storage: 'sqlite', data: first.data })).open(ada)).query(
    {},
  );
  expect([everything.length, everything.filter(({ text }) => text.includes('secret'))]).toEqual([3, []]);
});

test('a downgrade keeps only what it names, under a protocol that admits that', async () => {
  const { client, carriers, open } = await withCarriers([
    {
      name: 'vectors',
      when: "'raw' in carrier.policy_context.labels",
      action: 'downgrade',
      keep: ['payload.embedding', 'people.name'],
    },
  ]);
  await client.publish(
    note(ada, { text: 'hi', embedding: [1, 2], people: [{ name: 'cam', email: 'e' }] }, { labels: ['raw'] }),
  );
  const [copy] = await carriers();
  expect([copy.payload, copy.protocol_ref]).toEqual([
    { embedding: [1, 2], people: [{ name: 'cam' }] },
    NOTE.reduced.ref,
  ]);
  expect(await (await open()).query({ kinds: [4101], tags: { protocol: [copy.protocol_ref] } })).toHaveLength(1);
});

test("a review gate counts each listed signer once, and never the emitter's own signature", async () => {
  const { client } = await withCarriers([
    { name: 'gate', action: 'require_signatures', signers: [ada.pubkey, didOf(bob.pubkey)] },
  ]);
  const own = note(ada, { text: '' });
  const results = [own, carrierEvent(eve, openCarrier(own)), carrierEvent(bob, openCarrier(own))].map((event) =>
    outcome(client.publish(event)),
  );
  expect(await Promise.all(results)).toEqual([
    expect.stringContaining('1 more'),
    expect.stringContaining('1 more'),
    'stored',
  ]);
});

test('rates are kept by identity, community and protocol together', async () => {
  const { client } = await withCarriers([
    {
      name: 'rate',
      when: 'has(carrier.payload)',
      action: 'limit',
      rate: '1/h',
      per: ['emitter', 'community', 'protocol'],
    },
  ]);
  const sent = (
    [
      [ada, 'a'],
      [ada, 'b'],
      [bob, 'a'],
      [ada, 'a'],
    ] as const
  ).map(([key, community], i) => note(key, { text: String(i) }, { community }));
  const results = await Promise.all(
    sent.map((event) => client.publish(event).catch(({ detail }) => detail.retryAfterMs > 3_000_000)),
  );
  expect(results).toEqual(['stored', 'stored', 'stored', true]);
});

test("only a tenant's members publish into it and read from it, whatever the rules allow", async () => {
  const { client, open } = await withCarriers([{ name: 'all', on: ['publish', 'read'], action: 'allow' }], {
    tenants: { 'org:a': [ada.pubkey, bob.pubkey] },
  });
  const inside = note(ada, { text: '' }, { tenant: 'org:a' });
  const sent = [
    inside,
    note(eve, { text: '' }, { tenant: 'org:a' }),
    note(ada, { text: '' }, { tenant: 'org:unknown' }),
  ];
  expect(await Promise.all(sent.map((event) => outcome(client.publish(event))))).toEqual([
    'stored',
    expect.stringContaining('only members'),
    expect.stringContaining('only members'),
  ]);
  const seen = [undefined, eve, bob].map(async (key) =>
    idsOf(await (await open(key)).query({ kinds: [CARRIER_KIND] })),
  );
  expect(await Promise.all(seen)).toEqual([[], [], [inside.id]]);
});

test('a reduction that moves a copy to another tenant denies if its condition fails', async () => {
  const { client, carriers } = await withCarriers([
    { name: 'move', when: 'carrier.payload.embedding.size() > 0', action: 'redact', fields: 'text', tenant: 'org:a' },
  ]);
  expect([await outcome(client.publish(note(ada, { text: 'secret' }))), await carriers()]).toEqual([
    expect.stringContaining('its condition failed'),
    [],
  ]);
});

test('a limit counts each original that is sealed, even if its copy is there already', async () => {
  const { client } = await withCarriers([
    { name: 'slow', when: 'has(carrier.payload)', action: 'limit', rate: '2/h' },
    { name: 'privacy', action: 'redact', fields: 'people' },
  ]);
  const { kind, tags, content, createdAt } = note(ada, { text: '', people: [] });
  const results = [];
  for (const nonce of '1123')
    results.push(
      await outcome(client.publish(ada.sign({ kind, content, createdAt, tags: [...tags, ['pow', nonce]] }))),
    );
  expect(results).toEqual(['stored', 'duplicate', 'duplicate', expect.stringContaining('rate_limited')]);
});
