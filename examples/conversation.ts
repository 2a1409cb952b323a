// A Nostr client, an ANP2 client and a QUIC agent hold one thread, each in its own protocol, through the bridge.
// Run it with `node dist/examples/conversation.js`.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, Key } from 'aether-relay/client';
import type { Event } from 'nostr-tools/pure';
import { WebSocket } from 'ws';
import { startRelay } from './local-relay.js';

const [{ finalizeEvent, generateSecretKey }, { Relay, useWebSocketImplementation }] = await Promise.all([
  import('nostr-tools/pure'),
  import('nostr-tools/relay'),
]).catch((error: NodeJS.ErrnoException) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  console.error(
    'This example uses a real Nostr client, which is not part of the relay: run "npm install nostr-tools".',
  );
  process.exit(1);
});

const { address, http, close } = await startRelay({ bridge: true });
const topic = ['t', 'weather'];
const now = (): number => Math.floor(Date.now() / 1000);

async function quicAgent(): Promise<void> {
  const relay = await connect(address.url, address);
  const replies = await relay.subscribe({ tags: { t: ['weather'] } });
  await relay.publish(Key.generate().sign({ kind: 1, tags: [topic], content: 'Is it raining in Tokyo?' }));
  let heard = 0;
  for await (const { text, tags } of replies) {
    const origin = tags.find(([key]) => key === 'proxy')?.[2];
    if (origin) console.log(`The QUIC agent hears from ${origin}: ${text}`);
    if (origin && ++heard === 2) break;
  }
  relay.close();
}

async function nostrClient(): Promise<void> {
  useWebSocketImplementation(WebSocket);
  const relay = await Relay.connect(http.replace('http', 'ws'));
  const question = await new Promise<Event>((onevent) => relay.subscribe([{ '#t': ['weather'] }], { onevent }));
  console.log(`The Nostr client hears: ${question.content}`);
  const reply = {
    kind: 1,
    created_at: now(),
    tags: [topic, ['e', question.id, '', 'root']],
    content: 'Yes, since noon.',
  };
  await relay.publish(finalizeEvent(reply, generateSecretKey()));
  relay.close();
}

async function anp2Client(): Promise<void> {
  let reply: { id: string; content: string } | undefined;
  while (!reply) {
    await sleep(50);
    [reply] = (await (await fetch(`${http}/events?t=weather&kinds=2`)).json()) as (typeof reply)[];
  }
  console.log(`The ANP2 client hears: ${reply.content}`);
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const agent_id = publicKey.export({ type: 'spki', format: 'der' }).subarray(-32).toString('hex');
  const body = {
    agent_id,
    created_at: now(),
    kind: 2,
    tags: [topic, ['e', reply.id, 'reply']],
    content: 'It clears by six.',
  };
  const id = createHash('sha256')
    .update(JSON.stringify(Object.values(body)))
    .digest();
  const event = { id: id.toString('hex'), ...body, sig: sign(null, id, privateKey).toString('hex') };
  await fetch(`${http}/events`, { method: 'POST', body: JSON.stringify(event) });
}

await Promise.all([quicAgent(), nostrClient(), anp2Client()]);
await close();
