import { expect, test } from 'vitest';
import { carrierEvent, openCarrier, protocolEvent } from '../../src/carrier/index.js';
import type { EventRecord } from '../../src/client/index.js';
import { deleteEvents } from '../../src/data/delete.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { OWN_KINDS, wrapped } from '../../src/relay/own-records.js';
import { MemoryStore } from '../../storage/memory/store.js';
import { ada, bob, eve, NOTE, note } from '../carrier/samples.js';
import { relayWith } from '../federation/support.js';
import { ruledBy } from '../membrane/support.js';
import { emitting, fromRelay, homeRelay, writeGraph } from '../receptors/support.js';
import { aether } from '../server/process.js';
import { until } from '../support/doors.js';
import { author, logAll } from '../support/records.js';

type Running = Awaited<ReturnType<typeof ruledBy>>;
const holding = (events: EventRecord[], text: string) => events.filter((event) => event.text.includes(text)).length;
const served = async ({ client }: Running, text: string) => holding(await client.query({ protocols: PROTOCOLS }), text);
const stored = async ({ relay }: Running, text: string) => holding(await logAll(backstageOf(relay).store), text);
const REDACT = { name: 'people', action: 'redact', classes: ['private'] };
const people = [{ email: 'a@example.org' }];

test("two bridges that federate leave each other's mirrors alone, and a deletion takes them all", async () => {
  const near = await ruledBy(undefined, { bridge: true });
  const far = await relayWith([{ url: near.urls.tcp, direction: 'both' }], { bridge: true });
  const writer = author('ada', 'nostr');
  const [first, second] = ['rain', 'snow'].map((content) => writer.sign({ content }));
  for (const event of [first, second]) {
    await near.client.publish(event);
    for (const relay of [near, far]) await until(async () => (await served(relay, event.text)) >= 5);
  }
  expect([await served(near, 'rain'), await served(far, 'rain')]).toEqual([5, 5]);
  await near.client.publish(writer.sign({ kind: 5, tags: [['e', first.id]] }));
  expect(await served(near, 'rain')).toBe(0);
  for (const relay of [near, far]) await until(async () => (await stored(relay, 'rain')) === 0);
});

test("another relay's mirror is withdrawn by its original's author alone, even if the original never came", async () => {
  const relay = await ruledBy(undefined);
  const [writer, stranger, bridge] = [author('ada', 'nostr'), author('eve', 'nostr'), author('bridge')];
  const [original, profile] = [writer.sign(), writer.sign({ kind: 0 })];
  const mirrorOf = ({ id, kind, pubkey }: EventRecord, content: string) =>
    bridge.sign({
      kind,
      content,
      tags: [
        ['origin', pubkey],
        ['proxy', id, 'nostr'],
      ],
    });
  for (const event of [
    mirrorOf(original, 'rain'),
    mirrorOf(profile, 'snow'),
    stranger.sign({ kind: 5, tags: [['e', original.id]] }),
  ])
    await relay.client.publish(event);
  expect([await served(relay, 'rain'), await served(relay, 'snow')]).toEqual([1, 1]);
  await relay.manage('banpubkey', writer.pubkey);
  expect(await served(relay, 'rain')).toBe(0);
  await relay.manage('unbanpubkey', writer.pubkey);
  await relay.client.publish(
    writer.sign({
      kind: 5,
      tags: [
        ['e', original.id],
        ['a', `0:${writer.pubkey}:`],
      ],
    }),
  );
  expect([await served(relay, 'rain'), await served(relay, 'snow')]).toEqual([0, 0]);
});

test("a note that only calls itself a mirror is not removed with another's, nor a carrier with one that took its hash", async () => {
  const relay = await ruledBy(undefined);
  const [original, carrier] = [author('ada').sign(), note(ada, { text: 'rain' })];
  const claimant = author('eve').sign({ content: 'snow', tags: [['proxy', original.id, 'aether']] });
  const impostor = eve.sign({ kind: carrier.kind, tags: carrier.tags, content: '{}' });
  for (const event of [original, claimant, carrier, carrierEvent(bob, openCarrier(carrier)), impostor])
    await relay.client.publish(event);
  await relay.relay.remove([original, impostor], 'for good');
  expect([await served(relay, 'snow'), await served(relay, 'rain')]).toEqual([1, 2]);
  await relay.relay.remove([carrier], 'for good');
  expect(await stored(relay, 'rain')).toBe(0);
});

test('a deletion takes a copy before its source, and once, though the copy is a match too', async () => {
  const [store, original] = [new MemoryStore(), author('ada').sign({ content: 'snow' })];
  const mirror = author('eve').sign({ content: 'snow', tags: [['proxy', original.id, 'aether']] });
  await store.append([original, mirror]);
  const site = { store, erase: (events: EventRecord[]) => store.remove(events, 'for good'), async scrubViews() {} };
  const filters = [original, mirror].map(({ id }) => ({ protocols: PROTOCOLS, ids: new Set([id]), limit: Infinity }));
  const steps: string[][] = [];
  for await (const events of deleteEvents(site, filters)) steps.push(events.map(({ id }) => id));
  expect(steps).toEqual([[mirror.id], [original.id]]);
});

test("receptors' outputs and hops follow the carrier that they came from, through a reduced copy", async () => {
  const home = await homeRelay({ storage: 'sqlite' }, [REDACT]);
  await home.say('rain', { people });
  await home.run(
    writeGraph({ one: `return ${emitting('text')}`, two: `return ${emitting('text + 2')}` }, [
      ...fromRelay('one'),
      { from: 'one', to: 'two' },
    ]),
  );
  const counts = async () => [await served(home, 'rain'), await served(home, '"checkpoint"')];
  expect(await counts()).toEqual([3, 2]);
  await home.manage('banpubkey', ada.pubkey);
  expect(await counts()).toEqual([0, 0]);
  await home.manage('unbanpubkey', ada.pubkey);
  expect(await counts()).toEqual([3, 2]);
  await aether(['delete', '--author', ada.pubkey, '--kind', '4100', '--data', home.data]);
  expect([await stored(home, 'rain'), await stored(home, '"checkpoint"')]).toEqual([0, 0]);
});

test('a reduced copy whose original the first release sealed is reached by a ban', async () => {
  const [maker, relay] = [await ruledBy([REDACT], { carriers: true }), await ruledBy(undefined)];
  const original = note(ada, { text: 'rain', people });
  for (const event of [protocolEvent(ada, NOTE), original]) await maker.client.publish(event);
  const [copy] = await maker.client.query({ kinds: [original.kind] });
  await relay.relay.commit([wrapped(OWN_KINDS.sealed, original, original.createdAt), copy]);
  expect(await served(relay, 'rain')).toBe(1);
  await relay.manage('banpubkey', ada.pubkey);
  expect(await served(relay, 'rain')).toBe(0);
});

test("an edge lets out no tenant's carrier, and nothing made from one that the home relay's rules keep", async () => {
  const keep = {
    name: 'keep',
    on: 'egress',
    when: "has(carrier.payload) && carrier.payload.text == 'secret'",
    action: 'deny',
  };
  const [home, partner] = [
    await homeRelay({ tenants: { acme: [ada.pubkey, bob.pubkey] } }, [keep]),
    await ruledBy(undefined),
  ];
  await home.say('rain');
  await home.say('secret');
  await home.say('closed', {}, { tenant: 'acme' });
  const edges = [
    ...fromRelay('shout'),
    ...['relay', 'shout'].map((from) => ({ from, to: 'partner', membrane: 'open' })),
  ];
  const graph = writeGraph({ shout: `return ${emitting('text.toUpperCase()')}` }, edges, {
    membranes: { open: { rules: [{ name: 'all', action: 'allow' }] } },
    relays: { partner: { url: partner.urls.tcp } },
  });
  const hops = await home.run(graph, { secret: Buffer.from(bob.exportSecret(), 'hex') });
  const texts = (await logAll(backstageOf(partner.relay).store, { kinds: [4100] })).map(
    (event) => openCarrier(event).payload.text,
  );
  expect(texts.sort()).toEqual(['RAIN', 'rain']);
  expect(hops.filter(({ outcome }) => outcome === 'refused')).toHaveLength(2);
  expect(hops.map(({ cause }) => cause)).toContain('it may not leave the tenant "acme"');
});
