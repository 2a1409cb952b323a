import {
  type ConsumeOptions,
  type Consumer,
  consume,
  type EventFilter,
  type EventRecord,
  type Pool,
} from '../client/index.js';
import { jsonLines } from '../event/json/lines.js';

function print(event: EventRecord): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(jsonLines([event]), (error) => (error ? reject(error) : resolve())),
  );
}

/** Prints a durable group's events one at a time, and settles each once it is written. Resolves when the pool has closed. */
export function printJobs(
  pool: Pool,
  group: string,
  filters: readonly EventFilter[],
  { count = Infinity, ...options }: Pick<ConsumeOptions, 'after' | 'chain'> & { count?: number | undefined },
): Promise<void> {
  return new Promise((resolve, reject) => {
    let left = count;
    const handler = async (event: EventRecord): Promise<void> => {
      await joined;
      // Before this one is settled, or another would be handed over only to be given back.
      if (--left <= 0) pool.drain({ timeoutMs: Infinity }).catch(reject);
      await print(event);
    };
    const joined: Promise<Consumer> = consume(pool, group, filters, handler, { ...options, onError: reject });
    pool.closing.addEventListener('abort', () => resolve());
    joined.then(() => console.error(`subscribed at ${pool.relays[0]?.url}`), reject);
  });
}
