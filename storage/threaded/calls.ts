import type { CountRequest, LogRequest, QueryRequest, Removal } from '../../src/relay/store.js';
import type { AuditCursor } from '../indexed/audit.js';
import type { ManagedStore } from '../indexed/managed.js';
import { packEvents, unpackEvents } from './batch.js';

/** A store's methods with one argument each, in which events are packed, for another thread or process to call. */
export function storeCalls(store: ManagedStore) {
  return {
    describe: async () => ({ id: store.id, head: store.head }),
    append: async (bytes: Uint8Array) => ({ results: await store.append(unpackEvents(bytes)), head: store.head }),
    async query(request: QueryRequest) {
      const { events, ...page } = await store.query(request);
      return { bytes: packEvents(events), ...page };
    },
    async count(request: CountRequest) {
      const { events, ...page } = await store.count(request);
      return { bytes: packEvents(events), ...page };
    },
    async log(request: LogRequest) {
      const { events, through } = await store.log(request);
      return { bytes: packEvents(events), through };
    },
    expired: async ([now, limit]: [number, number]) => packEvents(await store.expired(now, limit)),
    async remove({ bytes, removal }: { bytes: Uint8Array; removal: Removal }) {
      await store.remove(unpackEvents(bytes), removal);
      return store.head;
    },
    readState: (key: string) => store.readState(key),
    restoreState: (state: [string, string][]) => store.restoreState(state),
    latest: () => store.latest(),
    swapState: (swap: Parameters<ManagedStore['swapState']>) => store.swapState(...swap),
    listState: () => store.listState(),
    async dump(after: number) {
      const { events, ...rest } = await store.dump(after);
      return { bytes: packEvents(events), ...rest };
    },
    async restore({ bytes, through }: { bytes: Uint8Array; through: number }) {
      await store.restore({ events: unpackEvents(bytes), through });
      return store.head;
    },
    audit: ([cursor, repair]: [AuditCursor, boolean]) => store.audit(cursor, repair),
    keepWordIndex: (wanted: boolean) => store.keepWordIndex(wanted),
    wordIndexState: () => store.wordIndexState(),
    checkWordIndex: (repair: boolean) => store.checkWordIndex(repair),
    faults: () => store.faults(),
    scrub: ([low, high]: [number, number]) => store.scrub(low, high),
    close: () => store.close(),
  };
}

export type StoreCalls = ReturnType<typeof storeCalls>;
