import { messageOf } from '../event/errors.js';
import type { Store } from '../relay/store.js';
import type { Log } from './log.js';

const LOOK_EVERY_MS = 60_000;

/** Has the store keep an index of words or drop it. Trouble with it is only logged, since searches can scan. */
export async function startSearch(store: Store, wanted: boolean, log: Log): Promise<() => void> {
  await store.keepWordIndex?.(wanted).catch((error: unknown) => {
    log.warn({ cause: messageOf(error) }, `cannot ${wanted ? 'start' : 'drop'} the search index until the next start`);
  });
  let told: string | undefined;
  const look = async (): Promise<void> => {
    const cause = (await store.wordIndexState?.())?.failure;
    if (cause !== undefined && cause !== told) log.warn({ cause }, 'the search index is falling behind');
    told = cause;
  };
  // A store that cannot be read is the health check's to report.
  const timer = setInterval(() => look().catch(() => {}), LOOK_EVERY_MS).unref();
  return () => clearInterval(timer);
}
