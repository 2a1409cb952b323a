import type { EventRecord } from '../event/record.js';
import { Chore, inSlices } from './chore.js';
import { idsIn } from './content.js';
import { KIND } from './kinds.js';
import { valueIn } from './ledger/entry.js';
import type { Reader } from './reader.js';

/** Notices when an event is hidden or shown again. A read needs none of this: it asks `Society` of the event in hand. */
export class HiddenWatch {
  readonly listeners: Set<(id: string, author: string, hidden: boolean) => void> = new Set();
  /** Of the stored events that somebody who may have weight has flagged. A flag's own word on the author is worth nothing. */
  readonly #authors = new Map<string, string>();
  readonly #hiddenByAuthor = new Map<string, Set<string>>();
  readonly #due = new Set<string>();
  #allDue = false;
  readonly #chore: Chore;

  constructor(
    private readonly reader: Reader,
    report: (error: unknown) => void,
  ) {
    this.#chore = new Chore(() => this.review(), report);
  }

  authorOf(id: string): string | undefined {
    return this.#authors.get(id);
  }

  hiddenOf(author: string): ReadonlySet<string> {
    return this.#hiddenByAuthor.get(author) ?? new Set();
  }

  added(event: EventRecord): void {
    const { flags, votes } = this.reader.society.ledger;
    const flagged = event.kind === KIND.flag && votes.vouched.has(event.pubkey) ? idsIn(event, 'e') : [];
    for (const id of flags.raised.has(event.id) ? [...flagged, event.id] : flagged) this.#due.add(id);
    if (this.#due.size > 0) this.#chore.request();
  }

  /** For when weights or the time have changed. */
  outdate(): void {
    this.#allDue = true;
    this.#chore.request();
  }

  async review(): Promise<void> {
    const ids = await inSlices(this.#takeDue());
    const unknown = ids.filter((id) => !this.#authors.has(id));
    for (const [id, author] of await this.reader.byIds(
      unknown,
      ({ pubkey }) => pubkey,
      () => true,
    ))
      this.#authors.set(id, author);
    await inSlices(this.#compare(ids));
  }

  stop(): Promise<void> {
    return this.#chore.stop();
  }

  *#takeDue(): Generator<void, string[]> {
    const { flags, votes } = this.reader.society.ledger;
    const ids = new Set([...this.#due, ...(this.#allDue ? this.#authors.keys() : [])]);
    const all = this.#allDue ? flags.raised : [];
    this.#due.clear();
    this.#allDue = false;
    for (const [id, byAgent] of all) {
      if (!ids.has(id) && [...byAgent.keys()].some((agent) => votes.vouched.has(agent))) ids.add(id);
      yield;
    }
    return [...ids];
  }

  *#compare(ids: readonly string[]): Generator<void> {
    for (const id of ids) {
      const author = this.#authors.get(id);
      const hidden = author !== undefined && this.reader.society.isHidden(id, author);
      if (author !== undefined && hidden !== this.hiddenOf(author).has(id)) {
        valueIn(this.#hiddenByAuthor, author, () => new Set())[hidden ? 'add' : 'delete'](id);
        for (const listener of this.listeners) listener(id, author, hidden);
      }
      yield;
    }
  }
}
