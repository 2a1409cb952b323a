import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { connect, type EventRecord, type Protocol } from '../../src/client/index.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { until } from '../support/doors.js';
import { author, SECOND } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

async function setUp(options = {}) {
  const running = await startRelay({ bridge: true, ...options });
  const agent = await connect(running.urls.tcp);
  cleanUp(() => agent.close());
  const publish = async (...events: EventRecord[]) => {
    for (const event of events) await agent.publish(event);
    // The bridge works in log order, so once this is mirrored everything before it is done.
    const marker = author('marker').sign();
    await agent.publish(marker);
    await until(async () => (await mirrorsOf(marker)).length === 2);
  };
  const mirrorsOf = ({ id }: EventRecord, protocols: readonly Protocol[] = PROTOCOLS) =>
    agent.query({ protocols, tags: { proxy: [id] } });
  return { ...running, publish, mirrorsOf };
}

test('replies stay in their threads, across mirrors, with their topics', async () => {
  const { publish, mirrorsOf } = await setUp();
  const root = author('ada').sign({ tags: [['t', 'rain']] });
  await publish(root);
  const [[inNostr], [inAnp2]] = [await mirrorsOf(root, ['nostr']), await mirrorsOf(root, ['anp2'])];
  expect([inNostr.text, inNostr.tags]).toEqual([
    root.text,
    [
      ['t', 'rain'],
      ['origin', root.pubkey],
      ['proxy', root.id, 'aether'],
    ],
  ]);
  const reply = author('bob', 'nostr').sign({ tags: [['e', inNostr.id, '', 'root']] });
  await publish(reply);
  const [[toAether], [toAnp2]] = [await mirrorsOf(reply, ['aether']), await mirrorsOf(reply, ['anp2'])];
  expect([toAether.kind, toAether.tags[0]]).toEqual([1, ['e', root.id, 'root']]);
  expect([toAnp2.kind, toAnp2.tags[0]]).toEqual([2, ['e', inAnp2.id, 'root']]);
  expect(await mirrorsOf(inNostr)).toEqual([]);
});

test.each([
  ['nostr', 5],
  ['anp2', 9],
] as const)("only its author withdraws a %s note's mirrors, before or after, and for good", async (protocol, kind) => {
  const { publish, mirrorsOf, close, data } = await setUp({ storage: 'sqlite' });
  const [ada, eve] = [author('ada', protocol), author('eve', protocol)];
  const [note, late] = [ada.sign(), ada.sign()];
  await publish(note, eve.sign({ kind, tags: [['e', note.id]] }));
  expect(await mirrorsOf(note)).toHaveLength(2);
  await publish(
    ada.sign({
      kind,
      tags: [
        ['e', note.id],
        ['e', late.id],
      ],
    }),
  );
  await publish(late).catch((error) => expect(error.message).toContain('deleted'));
  expect([await mirrorsOf(note), await mirrorsOf(late)]).toEqual([[], []]);
  await close();
  expect(await (await setUp({ storage: 'sqlite', data, bridge: false })).mirrorsOf(note)).toEqual([]);
});

test('a lost cursor makes no mirror twice, and what came while the bridge was off is mirrored', async () => {
  const first = await setUp({ storage: 'sqlite' });
  // So far ahead that its mirrors' times depend on when they are made.
  const note = author('ada', 'nostr').sign({ createdAt: BigInt(Math.floor(Date.now() / 1000) + 800) * SECOND });
  await first.publish(note);
  await first.close();
  const [off, missed] = [await startRelay({ storage: 'sqlite', data: first.data }), author('ada').sign()];
  const agent = await connect(off.urls.tcp);
  await agent.publish(missed);
  await backstageOf(off.relay).store.writeState('bridge.cursor', '0');
  await off.close();
  const { publish, mirrorsOf } = await setUp({ storage: 'sqlite', data: first.data });
  await publish();
  expect([(await mirrorsOf(note)).length, (await mirrorsOf(missed)).length]).toEqual([2, 2]);
});

test('copies, and private, binary and expiring notes, do not cross where they must not', async () => {
  const { publish, mirrorsOf } = await setUp();
  const [ada, nostr] = [author('ada'), author('eve', 'nostr')];
  const note = ada.sign();
  const forged = nostr.sign({ tags: [['proxy', note.id, 'aether']] });
  const kept = [
    nostr.sign({ kind: 4 }),
    author('ada', 'anp2').sign({ kind: 3 }),
    ada.sign({ content: Uint8Array.of(255) }),
  ];
  const expiring = ada.sign({ tags: [['expiration', '9000000000']] });
  await publish(forged, note, expiring, ...kept);
  expect((await mirrorsOf(note, ['nostr'])).map(({ text }) => text).sort()).toEqual([note.text, forged.text].sort());
  expect((await mirrorsOf(expiring)).map(({ protocol, expiresAt }) => [protocol, expiresAt])).toEqual([
    ['nostr', 9e12],
  ]);
  for (const event of [forged, ...kept]) expect(await mirrorsOf(event)).toEqual([]);
});

test('the example holds its conversation', async () => {
  const script = fileURLToPath(new URL('../../dist/examples/conversation.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [script], { timeout: 40_000 });
  expect(stdout.trim().split('\n').sort()).toEqual([
    'The ANP2 client hears: Yes, since noon.',
    'The Nostr client hears: Is it raining in Tokyo?',
    'The QUIC agent hears from anp2: It clears by six.',
    'The QUIC agent hears from nostr: Yes, since noon.',
  ]);
});
