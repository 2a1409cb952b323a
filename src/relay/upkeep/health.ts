import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../event/errors.js';
import type { Store } from '../store.js';

const PATIENCE_MS = 3000;

/** Whether the store answers. Callers share one read, so a store that hangs is not sent more and more. */
export class StoreProbe {
  #reading: Promise<string | undefined> | undefined;

  constructor(private readonly store: Pick<Store, 'readState'>) {}

  /** Resolves with what is wrong, if anything. */
  async fault(): Promise<string | undefined> {
    this.#reading ??= this.#read().finally(() => {
      this.#reading = undefined;
    });
    const answered = new AbortController();
    const late = sleep(PATIENCE_MS, `the store has not answered for ${PATIENCE_MS} ms`, { signal: answered.signal });
    return Promise.race([this.#reading, late]).finally(() => answered.abort());
  }

  async #read(): Promise<string | undefined> {
    try {
      await this.store.readState('health');
      return undefined;
    } catch (error) {
      return `the store cannot be reached: ${messageOf(error)}`;
    }
  }
}
