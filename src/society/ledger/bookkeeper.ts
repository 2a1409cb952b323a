// Keeps the ledger's file in step with the log. Facts are written as each event is announced, before its ack, and
// committed a little later together with the place in the log that they reflect. A crash costs a short read of the log.
import { authorsOf } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { secondsToNs } from '../../event/time.js';
import { isDiskFault } from '../../files/sqlite/faults.js';
import { backstageOf } from '../../relay/backstage.js';
import { storedMatches } from '../../relay/gate/links.js';
import type { Relay } from '../../relay/relay.js';
import { logPages } from '../../relay/store.js';
import { oneAtATime } from '../../relay/turn.js';
import { type SavedVerdicts, type SavedWeights, Society, seedsOf } from '../government/society.js';
import { ALL_OF_ANP2, hasAnp2Events, type Place, positionOf } from '../place.js';
import { ViewFile } from '../view-file.js';
import { DAY, dayOf } from './entry.js';
import { FACTS_SCHEMA, SORT, type StoredEntry } from './facts.js';
import { type Charter, entryOf, isGoverned, Ledger } from './ledger.js';

const COMMIT_MS = 1000;
/** A commit holds up the event loop for as long as it has pages to write. */
const COMMIT_AT_BYTES = 256 * 1024;
/** What may wait in memory while the file cannot be written. */
const MAX_UNCOMMITTED_BYTES = 32 * 1024 * 1024;
/** What an event counts as for each that is removed. */
const REMOVAL_BYTES = 256;
const RETRY_MS = 10_000;
/** A few seconds' worth. */
const LONG_READ_EVENTS = 100_000;

export class Bookkeeper {
  readonly society: Society;
  /** What the open transaction has done, which must be done again if SQLite rolls that back. */
  #steps: (() => void)[] = [];
  #bytes = 0;
  #retryAt = 0;
  #last: Place['last'];
  #saved = '';
  #isLive = false;
  #timer: NodeJS.Timeout | undefined;
  readonly #inTurn = oneAtATime();

  private constructor(
    private readonly relay: Relay,
    private readonly file: ViewFile,
    charter: Charter,
    private position: number,
    private removalCount: number,
  ) {
    // Pages stay in memory until the commit, which is then the only thing that a full disk can fail.
    file.db.pragma('cache_spill = OFF');
    this.#last = file.read<Place>('place')?.last;
    const saved = file.read<SavedWeights>('weights');
    const weights = saved?.seeds === seedsOf(charter) ? saved : undefined;
    const ledger = new Ledger(file.db, charter, weights?.vouched);
    this.society = new Society(ledger, file.read<SavedVerdicts>('verdicts'), weights, relay.report);
  }

  /** Resolves once the ledger reflects the whole log. Must be called before any client can publish. */
  static async start(
    relay: Relay,
    charter: Charter,
    path: string | undefined,
    onLongRead: (events: number) => void,
  ): Promise<Bookkeeper> {
    const basis = JSON.stringify([isGoverned(charter), charter.authorities?.ref]);
    const open = (): ViewFile =>
      ViewFile.open({ path, schema: FACTS_SCHEMA, basis }, (cause) => relay.report(new Error(cause)));
    let file = open();
    const place = file.read<Place>('place');
    const position = place && (await positionOf(relay, place));
    if (place && position === undefined) {
      file.discard();
      file = open();
    }
    try {
      const { count } = backstageOf(relay).removals;
      const keeper = new Bookkeeper(
        relay,
        file,
        charter,
        position ?? 0,
        position === undefined ? count : (place as Place).removals,
      );
      await keeper.#catchUp(onLongRead);
      return keeper;
    } catch (error) {
      // Whatever is wrong with it, the next start does without it.
      file.discard();
      throw error;
    }
  }

  async scrub(): Promise<void> {
    await this.followRemovals();
    this.#commit();
    if (!this.file.db.inTransaction) this.file.scrub();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#inTurn(() => this.society.stop());
    this.#retryAt = 0;
    this.#commit(this.society.savedWeights);
    this.file.close();
  }

  async #catchUp(onLongRead: (events: number) => void): Promise<void> {
    const { relay } = this;
    const { store, removals, onStored } = backstageOf(relay);
    const upTo = relay.head;
    let count = 0;
    const after = this.position < upTo && (await hasAnp2Events(relay)) ? this.position : upTo;
    if (upTo - after > LONG_READ_EVENTS) onLongRead(upTo - after);
    for await (const page of logPages(store, { filters: [ALL_OF_ANP2], after, upTo, now: 0 })) {
      for (const event of page.events) this.#add(event);
      [this.position, count] = [page.through, count + page.events.length];
    }
    this.#isLive = true;
    onStored((event) => event.protocol === 'anp2' && this.#guarded(() => this.#add(event)));
    removals.listeners.add(() => this.followRemovals());
    await this.followRemovals();
    await this.society.start(count > 0);
    this.#timer = setInterval(() => this.#guarded(() => this.#commit()), COMMIT_MS).unref();
  }

  /** A ledger that has missed an event may show what it should not, so the relay must not go on with it. */
  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (this.file.db.isOpen) this.file.discard();
      clearInterval(this.#timer);
      backstageOf(this.relay).halt("ANP2's views could not be kept up", error);
    }
  }

  #add(event: EventRecord): void {
    [this.position, this.#last] = [event.seq, { seq: event.seq, id: event.id }];
    this.#step(() => this.society.add(event), event.bytes.length);
  }

  #step(step: () => void, bytes: number): void {
    const { db } = this.file;
    if (!db.inTransaction) db.exec('BEGIN');
    step();
    this.#steps.push(step);
    this.#bytes += bytes;
    if (this.#bytes >= COMMIT_AT_BYTES) this.#commit();
  }

  /** Weights are too large to write each time, so a start after a crash works them out. */
  #commit(weights: SavedWeights | null = null): void {
    const { relay, file } = this;
    const { db } = file;
    if (!db.isOpen) return;
    if (this.#bytes > MAX_UNCOMMITTED_BYTES) throw new Error('their file cannot be written');
    if (performance.now() < this.#retryAt) return;
    const cursor = relay.cursors.format(this.#isLive ? relay.head : this.position);
    const state = {
      place: { cursor, removals: this.removalCount, last: this.#last },
      verdicts: this.society.saved,
      weights,
    };
    const text = JSON.stringify(state);
    if (text === this.#saved && !db.inTransaction) return;
    try {
      if (!db.inTransaction) db.exec('BEGIN');
      for (const [key, value] of Object.entries(state)) file.write(key, value);
      db.exec('COMMIT');
      [this.#steps, this.#bytes, this.#saved] = [[], 0, text];
    } catch (error) {
      if (!isDiskFault(error)) throw error;
      this.#retryAt = performance.now() + RETRY_MS;
      if (db.inTransaction) return;
      db.exec('BEGIN');
      for (const step of this.#steps) step();
    }
  }

  /** Resolves once it has taken in every removal so far. */
  followRemovals(): Promise<void> {
    const { relay, society } = this;
    const { removals } = backstageOf(relay);
    return this.#inTurn(async () => {
      const { count } = removals;
      // Or an event could be announced after its removal was taken in.
      if (this.removalCount < count) await relay.sync();
      while (this.removalCount < count && this.file.db.isOpen) {
        const removed = await removals.after(this.removalCount);
        if (removed) await this.#remove(removed.map(({ seq }) => seq));
        else await this.#removeMissing();
        this.removalCount = removed ? this.removalCount + 1 : count;
      }
      await society.settle();
    });
  }

  /** For when the notes of removals are lost. */
  async #removeMissing(): Promise<void> {
    const [{ ledger }, { store }] = [this.society, backstageOf(this.relay)];
    for (let page = ledger.eventsAfter(0); page.length > 0; page = ledger.eventsAfter(page.at(-1)?.seq as number)) {
      const missing = new Set(page.map(({ seq }) => seq));
      for await (const { seq } of storedMatches(store, { ...ALL_OF_ANP2, ids: new Set(page.map(({ id }) => id)) }))
        missing.delete(seq);
      await this.#remove([...missing]);
    }
  }

  /** An agent stays active on a day for as long as any event of that day is left. */
  async #remove(seqs: readonly number[]): Promise<void> {
    const { society } = this;
    const others = await Promise.all(
      seqs
        .flatMap((seq) => society.ledger.factsOf(seq))
        .flatMap((fact) => (fact.sort === SORT.day ? this.#anotherOfItsDay(fact) : [])),
    );
    const step = (): void =>
      society.remove(
        seqs,
        others.flatMap((other) => other ?? []),
      );
    this.#guarded(() => this.#step(step, seqs.length * REMOVAL_BYTES));
  }

  async #anotherOfItsDay({ author, at }: StoredEntry): Promise<StoredEntry | undefined> {
    const since = dayOf(at) * DAY;
    const filter = {
      ...ALL_OF_ANP2,
      ...authorsOf([author]),
      since: secondsToNs(since),
      until: secondsToNs(since + DAY - 1),
    };
    const { events } = await backstageOf(this.relay).store.query({ filter, limit: 1, upTo: this.relay.head, now: 0 });
    return events[0] && entryOf(events[0]);
  }
}
