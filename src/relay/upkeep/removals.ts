// What is derived from the log must be derived anew when the operator takes events out of it.
import { randomUUID } from 'node:crypto';
import type { EventRecord } from '../../event/record.js';
import type { Store } from '../store.js';

/** Changes whenever the other nodes of a shared store have to do so too. */
const REMOVALS_KEY = 'removals';

export async function noteRemovals(store: Store): Promise<void> {
  if (store.shared) await store.writeState(REMOVALS_KEY, randomUUID());
}

interface Listener {
  readonly concerns: (event: EventRecord) => boolean;
  readonly rebuild: () => Promise<void>;
  due: boolean;
}

export class Removals {
  readonly #listeners: Listener[] = [];

  private constructor(
    private readonly store: Store,
    private followed: string | undefined,
  ) {}

  static async of(store: Store): Promise<Removals> {
    return new Removals(store, store.shared && (await store.readState(REMOVALS_KEY)));
  }

  listen(concerns: Listener['concerns'], rebuild: Listener['rebuild']): void {
    this.#listeners.push({ concerns, rebuild, due: false });
  }

  took(events: readonly EventRecord[]): void {
    for (const listener of this.#listeners) listener.due ||= events.some(listener.concerns);
  }

  async settle(): Promise<void> {
    const due = this.#listeners.filter((listener) => listener.due);
    for (const listener of due) listener.due = false;
    try {
      if (due.length > 0) await noteRemovals(this.store);
      for (const { rebuild } of due) await rebuild();
    } catch (error) {
      for (const listener of due) listener.due = true;
      throw error;
    }
  }

  /** Rebuilds everything if any node has noted removals since the last call. */
  async follow(): Promise<void> {
    const noted = await this.store.readState(REMOVALS_KEY);
    if (noted === this.followed) return;
    for (const { rebuild } of this.#listeners) await rebuild();
    this.followed = noted;
  }
}
