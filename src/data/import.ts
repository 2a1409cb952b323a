import { type Filter, matchesAny } from '../event/filter/filter.js';
import type { EventRecord } from '../event/record.js';
import type { ImportResult } from '../server/control.js';
import type { Entry } from './read-events.js';
import type { Site } from './site.js';

export const OUTCOMES = ['stored', 'duplicate', 'superseded', 'skipped', 'filtered out', 'bad'] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Told of every entry, in order. `cause` comes with those that are skipped or bad. */
export type OnEntry = (line: number, outcome: Outcome, cause?: string) => void;
type Verdict = readonly [Outcome, string?];

/** Enough to keep the verifiers and the disk busy, and all the memory that an import takes. */
const MAX_EVENTS_UNDER_WAY = 4096;
const MAX_BYTES_UNDER_WAY = 16 * 1024 * 1024;

/** For what is not to be published. An old ephemeral event must not reach subscribers as if it were new. */
function verdictBefore(event: EventRecord, filters: readonly Filter[]): Verdict | undefined {
  if (!matchesAny(filters, event)) return ['filtered out'];
  const cause = event.policy === 'ephemeral' ? 'it is ephemeral' : event.isExpired(Date.now()) && 'it has expired';
  return cause && event.hasValidId() && event.hasValidSignature() ? ['skipped', cause] : undefined;
}

function verdictOf(result: ImportResult, line: number): Verdict {
  if (typeof result === 'string') return [result === 'forwarded' ? 'skipped' : result];
  if (result.code === 'internal') throw new Error(`stopped at line ${line}: ${result.message}`);
  return result.detail.reason === 'deleted' ? ['skipped', 'it has been deleted'] : ['bad', result.message];
}

/** Rejects if the input or the store fails. What was read until then is kept. */
export async function importEntries(
  site: Site,
  input: AsyncIterable<Entry[]>,
  filters: readonly Filter[],
  onEntry: OnEntry,
): Promise<void> {
  const underWay: {
    entries: Entry[];
    verdicts: (Verdict | undefined)[];
    results: Promise<ImportResult[]>;
    bytes: number;
  }[] = [];
  let [count, bytes] = [0, 0];
  const finishFirst = async (): Promise<void> => {
    // Taken off whole, so that after a failure no later one is reported in its place.
    const [batch, ...later] = underWay.splice(0);
    if (!batch) return;
    const results = (await batch.results).values();
    batch.entries.forEach(({ line, item }, i) => {
      const [outcome, cause] = batch.verdicts[i] ?? verdictOf(results.next().value as ImportResult, line);
      onEntry(line, outcome, cause && item ? `${cause} (item ${item} of the list)` : cause);
    });
    underWay.push(...later);
    count -= batch.entries.length;
    bytes -= batch.bytes;
  };

  try {
    for await (const entries of input) {
      if (entries.length === 0) continue;
      const verdicts = entries.map((entry) =>
        'event' in entry ? verdictBefore(entry.event, filters) : (['bad', entry.fault] as const),
      );
      const events = entries.flatMap((entry, i) => ('event' in entry && !verdicts[i] ? entry.event : []));
      const batch = {
        entries,
        verdicts,
        results: site.import(events),
        bytes: events.reduce((sum, event) => sum + event.size, 0),
      };
      // It is awaited in its turn.
      batch.results.catch(() => {});
      underWay.push(batch);
      count += entries.length;
      bytes += batch.bytes;
      while (count > MAX_EVENTS_UNDER_WAY || bytes > MAX_BYTES_UNDER_WAY) await finishFirst();
    }
  } finally {
    while (underWay.length > 0) await finishFirst();
  }
}
