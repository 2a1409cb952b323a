import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import type { Gate } from '../gate/gate.js';
import { logPages, type Store } from '../store.js';
import { oneAtATime } from '../turn.js';

const EVERYTHING = { protocols: PROTOCOLS, limit: 0 };

interface Announcer {
  head: number;
  readonly gate: Gate;
  /** The last stored event that was announced. */
  readonly latest: Pick<EventRecord, 'seq' | 'id'> | undefined;
  /** Passes over what is not above the head. */
  announce(event: EventRecord): void;
  halt(cause: RelayError): void;
}

/** Announces what this relay did not see being stored: another node's events, or those of a write that failed and yet took effect. */
export class Follower {
  readonly #inTurn = oneAtATime();
  readonly #syncTurn = oneAtATime();
  #nextSync: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly core: Announcer,
  ) {}

  /** Resolves once everything up to this number has been announced. */
  through(upTo: number): Promise<void> {
    const { store, core } = this;
    return this.#inTurn(async () => {
      const { head, latest } = core;
      // The last one is read again, since other nodes may have filled a restored log past this one's head.
      const after = upTo > head && latest?.seq === head ? head - 1 : head;
      for await (const page of logPages(store, { filters: [EVERYTHING], after, upTo, now: 0 })) {
        const [first] = page.events;
        if (first && first.seq === latest?.seq && first.id !== latest.id) throw this.rewound();
        await core.gate.trace(page.events);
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
      const { head } = this.core;
      const latest = await shared.latest();
      if (latest < head) throw this.rewound();
      await this.through(latest);
    });
    return this.#nextSync;
  }

  /** The store gives out numbers that have been announced already, so what it takes now would reach nobody. */
  rewound(): RelayError {
    const message = 'the store has lost events that it had, as when a backup is restored; this relay must be restarted';
    const cause = new RelayError('internal', message, { reason: 'store_rewound' });
    this.core.halt(cause);
    return cause;
  }
}
