// One of the workers that team.ts starts.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Key, Pool, Presence, serve } from 'aether-relay/client';

const [{ name, address, secret, chain }] = await once(process, 'message');
const pool = new Pool([address], { key: Key.fromSecret(secret) });

await serve(
  pool,
  'answer',
  async function* ({ text }, { signal }) {
    // In place of a model.
    for (const word of `${text} are cleverer than they look`.split(/(?= )/)) yield await sleep(100, word, { signal });
  },
  { group: 'team', chain },
);
await Presence.join(pool, 'team', { name });

process.send?.('ready');
await once(process, 'disconnect');
await pool.drain();
