import { EventRecord } from '../../src/event/record.js';
import type {
  AppendResult,
  CountPage,
  CountRequest,
  LogPage,
  LogRequest,
  QueryPage,
  QueryRequest,
  Removal,
  WordIndexState,
} from '../../src/relay/store.js';
import { dumpPage } from '../rescue/dump.js';
import { WordIndexer } from '../search/indexer.js';
import { searchLog, searchPage } from '../search/read.js';
import { appendEvents } from './append.js';
import { type AuditCursor, type AuditStep, auditStep } from './audit.js';
import { Edit } from './edit.js';
import { EVERY_PLACE, edgeBefore, KEY_BYTES, NO_KEYS, seqAt, sizeAt } from './keys.js';
import type { Copy, DumpPage, ManagedStore } from './managed.js';
import { countPage } from './read/count.js';
import { logPage } from './read/log.js';
import { queryPage } from './read/query.js';
import { IndexedTables, type OnRebuild } from './runs/indexed-tables.js';
import { IndexDamage } from './runs/parts.js';
import type { IndexView } from './runs/view.js';
import type { SpareBytes, Tables } from './tables.js';
import { EXPIRY_TERM, Terms } from './terms.js';
import { isTombstone, tombstoneOf } from './tombstone.js';

const MAX_EXPIRED_BYTES = 4 * 1024 * 1024;

/** A store over any backend's tables. */
export class IndexedStore implements ManagedStore {
  readonly id: string;
  readonly #terms: Terms;
  readonly #index: IndexedTables;
  readonly #words: WordIndexer;
  /** Whether the audit under way has found something to mend. */
  #needsRebuild = false;

  constructor(
    private readonly tables: Tables,
    public head: number,
    spareBytes: SpareBytes = () => Infinity,
  ) {
    this.id = tables.identity.id;
    this.#terms = new Terms(tables.identity.salt);
    this.#index = new IndexedTables(tables, this.#terms, spareBytes);
    this.#words = new WordIndexer(tables, spareBytes);
  }

  /** For tables that can be written. It builds the index first if that is not whole, as after an upgrade. */
  static async open(tables: Tables, onRebuild: OnRebuild = () => {}, spareBytes?: SpareBytes): Promise<IndexedStore> {
    const store = new IndexedStore(tables, await tables.read(async ({ head }) => head), spareBytes);
    await store.#index.prepare(onRebuild);
    return store;
  }

  append(events: readonly EventRecord[]): Promise<AppendResult[]> {
    const unnumbered = events.map((event) => (event.seq === 0 ? event : new EventRecord(event.bytes)));
    return this.#edit((edit) => appendEvents(edit, this.#terms, unnumbered));
  }

  query(request: QueryRequest): Promise<QueryPage> {
    const { search } = request.filter;
    return this.#timed((view) =>
      search ? searchPage(view, this.#terms, request, search) : queryPage(view, this.#terms, request),
    );
  }

  count(request: CountRequest): Promise<CountPage> {
    return this.#timed((view) => countPage(view, this.#terms, request));
  }

  log(request: LogRequest): Promise<LogPage> {
    return this.tables.read(async (snapshot) =>
      logPage(snapshot, () => this.#index.viewOf(snapshot), this.#terms, request, await searchLog(snapshot, request)),
    );
  }

  expired(now: number, limit: number): Promise<EventRecord[]> {
    const span = { start: edgeBefore(BigInt(now)), end: EVERY_PLACE.end };
    return this.#index.read(async (view) => {
      const keys = (await view.scan([EXPIRY_TERM], span, limit)).get(EXPIRY_TERM) ?? NO_KEYS;
      const seqs: number[] = [];
      for (let at = 0, bytes = 0; at < keys.byteLength && bytes < MAX_EXPIRED_BYTES; at += KEY_BYTES) {
        seqs.push(seqAt(keys, at));
        bytes += sizeAt(keys, at);
      }
      return (await view.snapshot.load(seqs)).filter((event) => event.isExpired(now));
    });
  }

  async remove(events: readonly EventRecord[], removal: Removal): Promise<void> {
    const terms = this.#terms;
    await this.#edit(async (edit) => {
      if (removal === 'for good') return appendEvents(edit, terms, events.map(tombstoneOf));
      await edit.prepare(events.map((event) => terms.id(event.protocol, event.id)));
      for (const event of events) {
        const found = await edit.find(terms.id(event.protocol, event.id), ({ id }) => id === event.id);
        if (found && !isTombstone(found)) edit.remove(found);
      }
      return undefined;
    });
  }

  readState(key: string): Promise<string | undefined> {
    return this.tables.read((snapshot) => snapshot.readState(key));
  }

  writeState(key: string, value: string): Promise<void> {
    return this.restoreState([[key, value]]);
  }

  latest(): Promise<number> {
    return this.tables.read(async ({ head }) => head);
  }

  async swapState(key: string, expected: string | undefined, value: string): Promise<boolean> {
    let swapped = false;
    await this.tables.write(async (snapshot) => {
      swapped = (await snapshot.readState(key)) === expected;
      return swapped ? { head: snapshot.head, state: [[key, value]] } : undefined;
    });
    return swapped;
  }

  restoreState(state: [string, string][]): Promise<void> {
    return this.tables.write(async ({ head }) => ({ head, state }));
  }

  listState(): Promise<[string, string][]> {
    return this.tables.read((snapshot) => snapshot.listState());
  }

  async dump(after: number): Promise<DumpPage> {
    if (after === 0) await this.tables.beforeDump?.();
    return dumpPage(this.tables, after);
  }

  async restore({ events, through }: Copy): Promise<void> {
    await this.#edit(async (edit) => {
      await appendEvents(edit, this.#terms, events);
      edit.head = Math.max(edit.head, through);
    });
  }

  async audit(cursor: AuditCursor, repair: boolean): Promise<AuditStep> {
    if ('seq' in cursor && cursor.seq === 0) this.#index.forget();
    const step = await this.#index
      .read((view) => auditStep(view, this.#terms, cursor))
      .catch((error: unknown): AuditStep => {
        if (!repair || !(error instanceof IndexDamage)) throw error;
        return { missing: 1, stray: 0, next: undefined };
      });
    this.#needsRebuild ||= repair && step.missing + step.stray > 0;
    if (repair && this.#needsRebuild && !step.next) {
      await this.#index.rebuild();
      this.#needsRebuild = false;
    }
    return step;
  }

  async faults(): Promise<string[]> {
    return (await this.tables.faults?.()) ?? [];
  }

  keepWordIndex(wanted: boolean): Promise<void> {
    return this.#words.keep(wanted);
  }

  wordIndexState(): Promise<WordIndexState | undefined> {
    return this.#words.state();
  }

  checkWordIndex(repair: boolean): Promise<number> {
    return this.#words.check(repair);
  }

  async scrub(low: number, high: number): Promise<void> {
    await this.#words.purge(low, high).catch(async () => {
      // On a full disk, this is what makes room.
      await this.tables.scrub(low, high);
      await this.#words.purge(low, high);
    });
    await this.#index.purge(low, high);
    await this.tables.scrub(low, high);
  }

  async close(): Promise<void> {
    await this.#words.close();
    await this.#index.close();
  }

  /** The clock starts when the read does, so that waiting for a turn is not counted. */
  #timed<Page>(read: (view: IndexView) => Promise<Page>): Promise<Page & { workMs: number }> {
    return this.#index.read(async (view) => {
      const started = performance.now();
      return { ...(await read(view)), workMs: performance.now() - started };
    });
  }

  async #edit<Result>(work: (edit: Edit) => Promise<Result>): Promise<Result> {
    let result!: Result;
    let head = 0;
    let write = undefined as Edit['write'];
    await this.#index.write(async (view) => {
      const edit = new Edit(view, this.#terms);
      result = await work(edit);
      head = edit.head;
      write = edit.write;
      return write;
    });
    if (write) this.#words.wrote(write.added.length, write.removals);
    this.head = Math.max(this.head, head);
    return result;
  }
}
