import { RelayError } from '../../event/errors.js';
import type { Core } from '../core.js';
import type { QueryPage } from '../store.js';
import type { Turn } from '../turn.js';

/** One answer's calls to the store, each in its connection's turn, and what they have cost. */
export class Reads {
  #spentMs = 0;

  constructor(
    private readonly core: Core,
    private readonly turn: Turn,
  ) {}

  /** The page's events are ready for the gate. */
  async page<Page extends Pick<QueryPage, 'events' | 'workMs'>>(
    read: (spentMs: number) => Promise<Page>,
  ): Promise<Page> {
    const { limits, gate, stats } = this.core;
    if (this.#spentMs > limits.maxQueryMs)
      throw new RelayError('too_large', `the query took more than ${limits.maxQueryMs} ms; narrow the filter`);
    return this.turn(async () => {
      const started = performance.now();
      const page = await read(this.#spentMs);
      this.#spentMs += page.workMs ?? performance.now() - started;
      await gate.trace(page.events);
      stats.timed('query', started);
      return page;
    });
  }
}
