// Uses aether-client alone, with no types of Node's, at each of the URLs given.
import { Key, Pool, type Receipt, request, serve } from 'aether-client';

declare const process: { argv: string[] };

for (const url of process.argv.slice(2)) {
  const pool = new Pool([url], { key: Key.generate() });
  // The relay wants proof of work for this kind, which the SDK finds on a thread.
  const { event }: Receipt = await pool.publish({ kind: 1, content: 'mined' });
  await pool.publish(Key.generate('nostr').sign({ kind: 7, content: '+' }));
  await serve(pool, 'echo', ({ text }) => text);
  const [stored] = await pool.query({ ids: [event.id] });
  const answer = await request(pool, 'echo', 'answered', { to: event.pubkey });
  // @ts-expect-error: were the types missing, anything would pass.
  const _wrong: number = pool.relays;
  console.log(pool.relays[0].transport, stored.text, answer.text);
  pool.close();
}
