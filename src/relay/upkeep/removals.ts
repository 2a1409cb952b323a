// The log shows what was added, but not what was taken out. So that views of it can follow, on any node and after any
// crash, removals are noted in a ring of named values.

import { isOwnRecord } from '../../event/aether/own-records.js';
import type { EventRecord } from '../../event/record.js';
import { storedMatches } from '../gate/links.js';
import { OWN_KINDS } from '../own-records.js';
import { Cursors } from '../reading/cursor.js';
import type { Removal, Store } from '../store.js';
import { oneAtATime } from '../turn.js';

const RING_NOTES = 1024;
/** Holds a count that is not far behind, from which the ring is read on. */
const COUNT_KEY = 'removals.count';
const COUNT_EVERY = 32;

export interface Removed {
  readonly seq: number;
  readonly id: string;
  readonly protocol: 'anp2' | 'aether';
}

interface Note {
  readonly number: number;
  readonly events: readonly Removed[];
}

function keyOf(number: number): string {
  return `removals.${number % RING_NOTES}`;
}

/** ANP2's events, the lists and the quarantine. */
function isInAView(event: EventRecord): boolean {
  return event.protocol === 'anp2' || (isOwnRecord(event) && event.kind <= OWN_KINDS.quarantined);
}

export class Removals {
  /** Each is called after a removal, and reads `since` its own count. */
  readonly listeners: Set<() => Promise<void>> = new Set();
  /** How many notes are known of. */
  count = 0;
  #told = 0;
  readonly #inTurn = oneAtATime();

  private constructor(
    private readonly store: Store,
    private readonly beginLife: () => Promise<unknown>,
  ) {}

  /** A removal for good gives out numbers, so a life must have begun. A relay has its own way to begin one. */
  static async of(store: Store, beginLife?: () => Promise<unknown>): Promise<Removals> {
    const cursors = beginLife ? undefined : await Cursors.of(store);
    const removals = new Removals(store, beginLife ?? (async () => cursors?.begin()));
    removals.count = removals.#told = await removals.#lastFrom(0);
    return removals;
  }

  /** The note goes first, so that a crash cannot lose it. Its readers check that the events are really gone. */
  async remove(events: readonly EventRecord[], removal: Removal): Promise<void> {
    const { store } = this;
    await this.#inTurn(async () => {
      if (removal === 'for good') await this.beginLife();
      const noted = await this.#stored(events.filter(isInAView));
      if (noted.length === 0) return store.remove(events, removal);
      let number = await this.#write(noted, this.count);
      try {
        await store.remove(events, removal);
        // Another node may have checked too early.
        if (store.shared) number = await this.#write(noted, number);
      } finally {
        this.count = number;
      }
    });
    await this.#tell();
  }

  /** Learns of what other nodes have removed. */
  async follow(): Promise<void> {
    await this.#inTurn(async () => {
      this.count = await this.#lastFrom(this.count);
    });
    await this.#tell();
  }

  /** What the note after `count` names that is gone. Undefined if that note is lost, and a view must be built anew. */
  async after(count: number): Promise<Removed[] | undefined> {
    const { note } = await this.#read(count + 1);
    if (note?.number !== count + 1) return undefined;
    const kept = new Set((await this.#stored(note.events)).map(({ seq }) => seq));
    return note.events.filter(({ seq }) => !kept.has(seq));
  }

  async #tell(): Promise<void> {
    const { count } = this;
    if (count === this.#told) return;
    for (const listener of this.listeners) await listener();
    this.#told = count;
  }

  async #stored(events: readonly Pick<EventRecord, 'id' | 'protocol'>[]): Promise<Removed[]> {
    const filter = {
      protocols: [...new Set(events.map(({ protocol }) => protocol))],
      ids: new Set(events.map(({ id }) => id)),
    };
    const found: Removed[] = [];
    for await (const { seq, id, protocol } of events.length > 0 ? storedMatches(this.store, filter, 0, Infinity) : [])
      found.push({ seq, id, protocol: protocol as Removed['protocol'] });
    return found;
  }

  async #read(number: number): Promise<{ text: string | undefined; note: Note | undefined }> {
    const text = await this.store.readState(keyOf(number));
    return { text, note: text === undefined ? undefined : JSON.parse(text) };
  }

  async #lastFrom(count: number): Promise<number> {
    let last = count || Number((await this.store.readState(COUNT_KEY)) ?? 0);
    for (;;) {
      const { note } = await this.#read(last + 1);
      if (!note || note.number <= last) return last;
      last = note.number;
    }
  }

  /** Returns the note's number. */
  async #write(events: readonly Removed[], count: number): Promise<number> {
    const { store } = this;
    for (let number = count + 1; ; ) {
      const { text, note } = await this.#read(number);
      if (note && note.number >= number) {
        number = note.number + 1;
        continue;
      }
      const fresh = JSON.stringify({ number, events } satisfies Note);
      if (!store.shared) await store.writeState(keyOf(number), fresh);
      else if (!(await store.shared.swapState(keyOf(number), text, fresh))) continue;
      if (number % COUNT_EVERY === 0) await store.writeState(COUNT_KEY, String(number));
      return number;
    }
  }
}
