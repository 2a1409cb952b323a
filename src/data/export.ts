import { isTombstone } from '../../storage/indexed/tombstone.js';
import type { Readable } from '../../storage/rescue/open.js';
import { type Filter, matchesAny } from '../event/filter/filter.js';
import { jsonLines } from '../event/json/lines.js';
import { isLifeMark } from '../relay/reading/lives.js';
import { type DumpWatcher, soundPages } from './dump.js';

/** JSON Lines in the order stored, with private and revoked events and the requests that withdrew them. */
export async function* exportEvents(
  store: Readable,
  filters: readonly Filter[],
  watch: DumpWatcher & { onTombstone(): void },
): AsyncGenerator<Uint8Array> {
  for await (const { events } of soundPages(store, watch)) {
    if (events.some(isTombstone)) watch.onTombstone();
    const now = Date.now();
    yield jsonLines(
      events.filter(
        (event) => !isTombstone(event) && !isLifeMark(event) && !event.isExpired(now) && matchesAny(filters, event),
      ),
    );
  }
}
