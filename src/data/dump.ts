import type { DumpPage, Loss } from '../../storage/indexed/managed.js';
import type { Readable } from '../../storage/rescue/open.js';
import type { EventRecord } from '../event/record.js';
import { Examiner } from './soundness.js';

/** Told now and then how many events are done, and what share of the whole that is where this is known. */
export type OnProgress = (events: number, share?: number) => void;

/** What is damaged is left out, and the rest goes on. */
export interface DumpWatcher {
  readonly onProgress: OnProgress;
  onDamaged(event: EventRecord, fault: string): void;
  /** Damage that cannot be put down to one event. */
  onLost(what: string): void;
}

/**
 * Every record, in order. On a running relay it reads on until it reaches the end of the log, because an event that
 * is replaced before its page is read has its successor further on.
 */
async function* dumpPages(store: Pick<Readable, 'dump'>): AsyncGenerator<DumpPage> {
  for (let reading: Promise<DumpPage> | undefined = store.dump(0); reading; ) {
    const page: DumpPage = await reading;
    reading = page.through < page.head ? store.dump(page.through) : undefined;
    // It is awaited only after the caller has dealt with this page, or never.
    reading?.catch(() => {});
    yield page;
  }
}

function textOf({ first, last, cause }: Loss): string {
  return `${first === last ? `event number ${first}` : `events number ${first} to ${last}`} cannot be read: ${cause}`;
}

/** The records that can be read and verify. Neighbouring losses are told as one. */
export async function* soundPages(
  store: Pick<Readable, 'dump' | 'damage'>,
  watch: DumpWatcher,
): AsyncGenerator<DumpPage> {
  for (const damage of store.damage ?? []) watch.onLost(`the store is damaged: ${damage}`);
  const examiner = new Examiner();
  let count = 0;
  let run: Loss | undefined;
  try {
    for await (const page of dumpPages(store)) {
      for (const loss of page.lost) {
        if (run && run.last + 1 !== loss.first) watch.onLost(textOf(run));
        run = run?.last === loss.first - 1 ? { ...run, last: loss.last } : loss;
      }
      const faults = await Promise.all(page.events.map((event) => examiner.faultOf(event)));
      page.events.forEach((event, i) => {
        if (faults[i]) watch.onDamaged(event, faults[i]);
      });
      yield { ...page, events: page.events.filter((_, i) => !faults[i]) };
      count += page.events.length;
      watch.onProgress(count, page.through / Math.max(page.head, 1));
    }
  } finally {
    if (run) watch.onLost(textOf(run));
    await examiner.close();
  }
}
