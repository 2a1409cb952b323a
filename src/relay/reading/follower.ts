import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import { logPages, type Store } from '../store.js';
import { oneAtATime } from '../turn.js';

const EVERYTHING = { protocols: PROTOCOLS, limit: 0 };

/** Announces what this relay did not see being stored: another node's events, or those of a write that failed and yet took effect. */
export class Follower {
  readonly #inTurn = oneAtATime();
  readonly #syncTurn = oneAtATime();
  #nextSync: Promise<void> | undefined;

  /** `core.announce` passes over what is not above its head. */
  constructor(
    private readonly store: Store,
    private readonly core: { head: number; announce(event: EventRecord): void },
  ) {}

  /** Resolves once everything up to this number has been announced. */
  through(upTo: number): Promise<void> {
    const { store, core } = this;
    return this.#inTurn(async () => {
      for await (const page of logPages(store, { filters: [EVERYTHING], after: core.head, upTo, now: 0 })) {
        for (const event of page.events) core.announce(event);
        core.head = Math.max(core.head, page.through);
      }
    });
  }

  /** Resolves once all that any node had stored before the call has been announced. Callers that come together share a read. */
  sync(): Promise<void> | undefined {
    const { shared } = this.store;
    if (!shared) return undefined;
    this.#nextSync ??= this.#syncTurn(async () => {
      this.#nextSync = undefined;
      await this.through(await shared.latest());
    });
    return this.#nextSync;
  }
}
