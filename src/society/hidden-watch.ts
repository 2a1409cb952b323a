import type { EventRecord } from '../event/record.js';
import { type Shelf, storedMatches } from '../relay/gate/links.js';
import { Chore, inSlices } from './chore.js';
import { idsIn } from './content.js';
import type { Society } from './government/society.js';
import { KIND } from './kinds.js';
import { valueIn } from './ledger/entry.js';
import { ALL_OF_ANP2 } from './place.js';

const IDS_PER_STEP = 500;
/** Past this, they are all looked at instead. */
const MAX_DUE = 10_000;

/**
 * Notices when an event is hidden or shown again. A read needs none of this: it asks `Society` of the event in hand.
 * It keeps only what trusted agents have flagged enough to hide.
 */
export class HiddenWatch {
  readonly listeners: Set<(id: string, author: string, hidden: boolean) => void> = new Set();
  /** Each hidden event's author. */
  readonly hidden: Map<string, string> = new Map();
  readonly #hiddenByAuthor = new Map<string, Set<string>>();
  /** When the debounce lets a change through. */
  readonly #changesAt = new Map<string, number>();
  readonly #due = new Set<string>();
  #allDue = true;
  #firstReview: Promise<void> | undefined;
  #reviewingDue: Promise<void> | undefined;
  readonly #chore: Chore;

  constructor(
    private readonly society: Society,
    private readonly store: Shelf,
    report: (error: unknown) => void,
  ) {
    this.#chore = new Chore(() => this.settled().then(() => this.#reviewAll()), report);
    this.#chore.requestSoon();
  }

  hiddenOf(author: string): ReadonlySet<string> {
    return this.#hiddenByAuthor.get(author) ?? new Set();
  }

  added(event: EventRecord): void {
    const { flags, votes } = this.society.ledger;
    if (votes.vouched.size === 0) return;
    const flagged = event.kind === KIND.flag && votes.vouched.has(event.pubkey) ? idsIn(event, 'e') : [];
    for (const id of flags.isRaised(event.id) ? [...flagged, event.id] : flagged) {
      if (this.#due.size < MAX_DUE) this.#due.add(id);
      else this.#allDue = true;
    }
    if (this.#due.size > 0) this.#chore.request();
  }

  /** For when weights, the time or the stored flags have changed. */
  outdate(): void {
    this.#allDue = true;
    this.#chore.request();
  }

  /** Resolves once it has taken in every flag so far. Like the weights themselves, their effect may lag. */
  async settled(): Promise<void> {
    this.#firstReview ??= this.#reviewAll().catch((error: unknown) => {
      [this.#firstReview, this.#allDue] = [undefined, true];
      throw error;
    });
    await this.#firstReview;
    const now = this.society.charter.now();
    for (const [id, at] of this.#changesAt) if (at <= now) this.#due.add(id);
    const [earlier, due] = [this.#reviewingDue?.catch(() => {}), [...this.#due]];
    this.#due.clear();
    this.#reviewingDue = Promise.all([earlier, this.#review(due)]).then(() => {});
    await this.#reviewingDue;
  }

  stop(): Promise<void> {
    return this.#chore.stop();
  }

  async #reviewAll(): Promise<void> {
    if (!this.#allDue) return;
    this.#allDue = false;
    const { flags, votes } = this.society.ledger;
    function* flagged(): Generator<string | undefined> {
      for (const agent of flags.isEmpty ? [] : votes.vouched) {
        yield* flags.flaggedBy(agent);
        yield undefined;
      }
    }
    await this.#review(this.hidden.keys());
    await this.#review(flagged());
  }

  async #review(ids: Iterable<string | undefined>): Promise<void> {
    const { society } = this;
    const candidates = [...(await inSlices(this.#candidatesAmong(ids)))];
    while (candidates.length > 0) {
      const some = new Set(candidates.splice(0, IDS_PER_STEP));
      // A flag's own word on the author is worth nothing.
      for await (const { id, pubkey } of storedMatches(this.store, { ...ALL_OF_ANP2, ids: new Set(some) })) {
        some.delete(id);
        this.#note(id, pubkey, society.isHidden(id, pubkey));
        const dueAt = society.flagHistory(id, pubkey)?.dueAt ?? 0;
        if (dueAt > society.charter.now()) this.#changesAt.set(id, dueAt);
      }
      for (const id of some) this.#note(id, this.hidden.get(id) ?? '', false);
    }
  }

  *#candidatesAmong(ids: Iterable<string | undefined>): Generator<void, Set<string>> {
    const candidates = new Set<string>();
    for (const id of ids) {
      if (id && !candidates.has(id) && (this.hidden.has(id) || this.society.mayBeHidden(id))) candidates.add(id);
      else if (id && !candidates.has(id)) this.#changesAt.delete(id);
      yield;
    }
    return candidates;
  }

  #note(id: string, author: string, isHidden: boolean): void {
    this.#changesAt.delete(id);
    if (isHidden === this.hidden.has(id)) return;
    const own = valueIn(this.#hiddenByAuthor, author, () => new Set<string>());
    if (isHidden) own.add(id) && this.hidden.set(id, author);
    else own.delete(id) && this.hidden.delete(id);
    if (own.size === 0) this.#hiddenByAuthor.delete(author);
    for (const listener of this.listeners) listener(id, author, isHidden);
  }
}
