import { messageOf } from '../../src/event/errors.js';
import type { EventRecord } from '../../src/event/record.js';
import type {
  AppendResult,
  Durability,
  LogPage,
  LogRequest,
  QueryPage,
  QueryRequest,
  Store,
} from '../../src/relay/store.js';
import { Thread } from '../../src/relay/thread.js';
import { headAfter } from '../indexed/append.js';
import { packEvents, unpackEvents } from './batch.js';
import type { DatabaseOptions } from './database.js';
import type { SqliteApi } from './worker.js';

/** SQLite on two threads, one that writes and one that reads, so neither waits for the other. */
export class SqliteStore implements Store {
  private constructor(
    readonly id: string,
    public head: number,
    private readonly writer: Thread<SqliteApi>,
    private readonly reader: Thread<SqliteApi>,
  ) {}

  static async open(path: string, durability: Durability = 'fsync'): Promise<SqliteStore> {
    const thread = (role: DatabaseOptions['role']): Thread<SqliteApi> =>
      new Thread(new URL('./worker.js', import.meta.url), { path, durability, role } satisfies DatabaseOptions);
    const [writer, reader] = [thread('writer'), thread('reader')];
    try {
      const { id, head } = await writer.call('describe', undefined);
      await reader.call('describe', undefined);
      return new SqliteStore(id, head, writer, reader);
    } catch (error) {
      await Promise.all([writer.close(), reader.close()]);
      throw new Error(`cannot open ${path}: ${messageOf(error)}`);
    }
  }

  async append(events: readonly EventRecord[]): Promise<AppendResult[]> {
    const results = await this.writer.call('append', packEvents(events));
    this.head = headAfter(results, this.head);
    return results;
  }

  async query(request: QueryRequest): Promise<QueryPage> {
    const { bytes, next } = await this.reader.call('query', request);
    return { events: unpackEvents(bytes), next };
  }

  async log(request: LogRequest): Promise<LogPage> {
    const { bytes, through } = await this.reader.call('log', request);
    return { events: unpackEvents(bytes), through };
  }

  readState(key: string): Promise<string | undefined> {
    return this.reader.call('readState', key);
  }

  writeState(key: string, value: string): Promise<void> {
    return this.writer.call('writeState', [key, value]);
  }

  /** The writer goes last, because the last connection folds the write-ahead log into the database. */
  async close(): Promise<void> {
    for (const thread of [this.reader, this.writer]) {
      await thread.call('close', undefined).finally(() => thread.close());
    }
  }
}
