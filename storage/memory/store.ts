import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EventRecord } from '../../src/event/record.js';
import type { AppendResult, LogPage, LogRequest, QueryPage, QueryRequest, Store } from '../../src/relay/store.js';
import { appendEvents, headAfter } from '../indexed/append.js';
import { newIdentity } from '../indexed/identity.js';
import { logPage, queryPage } from '../indexed/read.js';
import { Terms } from '../indexed/terms.js';
import { MemoryTables } from './tables.js';

/** Keeps events for as long as the process lives. */
export class MemoryStore implements Store {
  readonly id: string;
  head = 0;
  readonly #terms: Terms;
  readonly #tables = new MemoryTables();
  readonly #state = new Map<string, string>();

  constructor() {
    const { id, salt } = newIdentity();
    this.id = id;
    this.#terms = new Terms(salt);
  }

  async append(events: readonly EventRecord[]): Promise<AppendResult[]> {
    const results = appendEvents(this.#tables, this.#terms, events, this.head);
    this.head = headAfter(results, this.head);
    return results;
  }

  // Reads wait a turn, or a query of many pages would keep the event loop from its sockets.
  async query(request: QueryRequest): Promise<QueryPage> {
    await nextTurn();
    return queryPage(this.#tables, this.#terms, request);
  }

  async log(request: LogRequest): Promise<LogPage> {
    await nextTurn();
    return logPage(this.#tables, request);
  }

  async readState(key: string): Promise<string | undefined> {
    return this.#state.get(key);
  }

  async writeState(key: string, value: string): Promise<void> {
    this.#state.set(key, value);
  }

  async close(): Promise<void> {}
}
