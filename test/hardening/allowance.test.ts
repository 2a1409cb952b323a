import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { connect as connectCore, startCore } from '../relay/harness.js';
import { call, socketTo, until } from '../support/doors.js';
import { author, filterOf } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

const MIB = 2 ** 20;
const values = (count: number) => Array.from({ length: count }, () => randomUUID());

test('past their share of the cap large subscriptions are refused at every door, and small ones still served', async () => {
  const { relay, urls } = await startRelay({ maxBufferMb: 32 });
  const idle = relay.allowance.bytes;
  const [client, nostr] = [await connect(urls.tcp), await socketTo(`${urls.http}/`)];
  cleanUp(() => client.close());
  const park = (id: string) =>
    call(urls.http, '/v1/subscriptions', { subscription_id: id, filters: { '#t': values(16_000) } });
  const subscribe = () => client.subscribe({ tags: { t: values(16_000) } });
  const ask = async (verb: string) => {
    const answered = new Promise<any[]>((resolve) =>
      nostr.socket.on('message', (text) => String(text).includes(`"${verb}"`) && resolve(JSON.parse(String(text)))),
    );
    nostr.socket.send(JSON.stringify([verb, verb, { '#t': values(16_000) }]));
    return (await answered)[2];
  };
  expect((await park('first')).status).toBe(200);
  const held = await subscribe();

  await expect(subscribe()).rejects.toMatchObject({
    code: 'rate_limited',
    message: expect.stringMatching(/no memory left/),
  });
  expect((await park('second')).status).toBe(429);
  expect((await call(urls.http, '/v1/query', { filters: { '#t': values(16_000) } })).status).toBe(429);
  for (const verb of ['REQ', 'COUNT']) expect(await ask(verb)).toMatch(/^rate-limited: .*no memory left/);
  const other = await connect(urls.ws);
  await other.subscribe({ kinds: [1] });

  other.close();
  held.close();
  await call(urls.http, '/v1/subscriptions/first', undefined, { method: 'DELETE' });
  await until(() => relay.allowance.bytes === idle);
  await subscribe();
});

test('a reconciliation counts its items, and gives them back', async () => {
  const { relay, urls } = await startRelay();
  const client = await connect(urls.tcp);
  cleanUp(() => client.close());
  await Promise.all(Array.from({ length: 50 }, () => client.publish(author('ada', 'nostr').sign())));
  const [idle, { socket }] = [relay.allowance.bytes, await socketTo(`${urls.http}/`)];
  const replies: string[] = [];
  socket.on('message', (text) => replies.push(JSON.parse(String(text))[0]));
  const open = () => socket.send(JSON.stringify(['NEG-OPEN', 'n', {}, '6100000200']));
  open();
  await until(() => replies.includes('NEG-MSG'));
  expect(relay.allowance.bytes - idle).toBe(50 * 72);
  socket.send('["NEG-CLOSE","n"]');
  await until(() => relay.allowance.bytes === idle);
  // Room for its filter, and not for its items.
  relay.allowance.bytes = relay.allowance.limit - 4000;
  open();
  await until(() => replies.includes('NEG-ERR'));
  expect(relay.allowance.bytes).toBe(relay.allowance.limit - 4000);
});

test('subscriptions that were replaced count for as long as they wait behind a socket that is not read', async () => {
  const { relay } = await startCore({ limits: { maxRelayBufferBytes: 16 * MIB } });
  const { peer, outlet, drain, publish } = connectCore(relay);
  await publish(author('ada').sign());
  outlet.buffered = MIB;
  const sink = { event() {}, caughtUp() {}, failed() {} };
  const replace = () => peer.subscribe('s', [{ ...filterOf({ '#t': values(5000) }), limit: 1 }], sink);
  expect(() => Array.from({ length: 20 }, replace)).toThrow('no memory left');
  drain();
  await until(() => relay.allowance.bytes === 0);
});
