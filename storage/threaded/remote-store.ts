import type { EventRecord } from '../../src/event/record.js';
import type {
  AppendResult,
  CountPage,
  CountRequest,
  LogPage,
  LogRequest,
  QueryPage,
  QueryRequest,
  Removal,
  Sharing,
  WordIndexState,
} from '../../src/relay/store.js';
import type { Caller } from '../../src/relay/threads/calls.js';
import type { AuditCursor, AuditStep } from '../indexed/audit.js';
import type { Copy, DumpPage, ManagedStore } from '../indexed/managed.js';
import { packEvents, unpackEvents } from './batch.js';
import type { StoreCalls } from './calls.js';

export interface StoreCallers {
  readonly writer: Caller<StoreCalls>;
  readonly reader: Caller<StoreCalls>;
  readonly isShared?: boolean;
  /** Runs the engine's own check, which takes long. */
  faults(): Promise<string[]>;
  close(): Promise<void>;
}

/** A store that lives in another thread or process. */
export class RemoteStore implements ManagedStore {
  readonly #writer: Caller<StoreCalls>;
  readonly #reader: Caller<StoreCalls>;

  private constructor(
    readonly id: string,
    public head: number,
    private readonly callers: StoreCallers,
  ) {
    this.#writer = callers.writer;
    this.#reader = callers.reader;
  }

  static async open(callers: StoreCallers): Promise<RemoteStore> {
    const { id, head } = await callers.writer.call('describe', undefined);
    await callers.reader.call('describe', undefined);
    return new RemoteStore(id, head, callers);
  }

  async append(events: readonly EventRecord[]): Promise<AppendResult[]> {
    const { results, head } = await this.#writer.call('append', packEvents(events));
    this.#reached(head);
    return results;
  }

  async query(request: QueryRequest): Promise<QueryPage> {
    const { bytes, ...page } = await this.#reader.call('query', request);
    return { events: unpackEvents(bytes), ...page };
  }

  async count(request: CountRequest): Promise<CountPage> {
    const { bytes, ...page } = await this.#reader.call('count', request);
    return { events: unpackEvents(bytes), ...page };
  }

  async log(request: LogRequest): Promise<LogPage> {
    const { bytes, through } = await this.#reader.call('log', request);
    return { events: unpackEvents(bytes), through };
  }

  async expired(now: number, limit: number): Promise<EventRecord[]> {
    return unpackEvents(await this.#reader.call('expired', [now, limit]));
  }

  async remove(events: readonly EventRecord[], removal: Removal): Promise<void> {
    this.#reached(await this.#writer.call('remove', { bytes: packEvents(events), removal }));
  }

  readState(key: string): Promise<string | undefined> {
    return this.#reader.call('readState', key);
  }

  writeState(key: string, value: string): Promise<void> {
    return this.restoreState([[key, value]]);
  }

  async latest(): Promise<number> {
    this.#reached(await this.#reader.call('latest', undefined));
    return this.head;
  }

  swapState(...swap: Parameters<Sharing['swapState']>): Promise<boolean> {
    return this.#writer.call('swapState', swap);
  }

  get shared(): Sharing | undefined {
    return this.callers.isShared ? this : undefined;
  }

  restoreState(state: [string, string][]): Promise<void> {
    return this.#writer.call('restoreState', state);
  }

  listState(): Promise<[string, string][]> {
    return this.#reader.call('listState', undefined);
  }

  async dump(after: number): Promise<DumpPage> {
    const { bytes, ...rest } = await this.#reader.call('dump', after);
    return { events: unpackEvents(bytes), ...rest };
  }

  async restore({ events, through }: Copy): Promise<void> {
    this.#reached(await this.#writer.call('restore', { bytes: packEvents(events), through }));
  }

  audit(cursor: AuditCursor, repair: boolean): Promise<AuditStep> {
    return this.#writer.call('audit', [cursor, repair]);
  }

  keepWordIndex(wanted: boolean): Promise<void> {
    return this.#writer.call('keepWordIndex', wanted);
  }

  wordIndexState(): Promise<WordIndexState | undefined> {
    return this.#writer.call('wordIndexState', undefined);
  }

  checkWordIndex(repair: boolean): Promise<number> {
    return this.#writer.call('checkWordIndex', repair);
  }

  faults(): Promise<string[]> {
    return this.callers.faults();
  }

  scrub(low: number, high: number): Promise<void> {
    return this.#writer.call('scrub', [low, high]);
  }

  close(): Promise<void> {
    return this.callers.close();
  }

  #reached(head: number): void {
    this.head = Math.max(this.head, head);
  }
}
