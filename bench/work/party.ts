// The other side of a measurement, in a process of its own: a server of requests, or a worker of jobs.
import { connect } from '@nats-io/transport-node';
import { consume, Key, Pool, serve } from '../../src/client/index.js';
import { STORED_KIND } from '../events.js';

export interface Part {
  readonly role: 'serve' | 'consume';
  readonly url: string;
  /** Jobs to settle before it reports the seconds that they took. */
  readonly count?: number;
  readonly concurrency?: number;
  readonly after?: string;
}

const { role, url, count = 0, concurrency, after = '0' }: Part = JSON.parse(process.argv[2] as string);
let [settled, started] = [0, 0];

/** The first third warms the compiler up. */
function onJob(finish: () => Promise<unknown>): void {
  const warmUp = Math.floor(count / 3);
  if (++settled === warmUp) started = performance.now();
  if (settled === count)
    void finish().then(() => process.send?.(((count - warmUp) * 1000) / (performance.now() - started)));
}

if (url.startsWith('nats:')) {
  const nats = await connect({ servers: new URL(url).host });
  nats.subscribe(role === 'serve' ? 'echo' : 'deliver', {
    queue: 'team',
    callback(_error, message) {
      message.respond(role === 'serve' ? message.data : '+ACK');
      if (role === 'consume') onJob(() => nats.flush());
    },
  });
  await nats.flush();
} else {
  const pool = new Pool([url], { key: Key.generate() });
  if (role === 'serve') await serve(pool, 'echo', ({ content }) => content, { group: 'team' });
  else await consume(pool, 'team', { kinds: [STORED_KIND] }, () => onJob(() => pool.drain()), { concurrency, after });
}
process.send?.('ready');
process.on('disconnect', () => process.exit());
