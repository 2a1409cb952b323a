import { ANP2_OVERWRITTEN_KINDS } from '../../event/anp2/rules.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import type { Database } from '../../files/sqlite/database.js';
import type { Statement } from '../../files/sqlite/statement.js';
import type { Authorities } from '../authorities.js';
import { citedBy, contentOf, idsIn } from '../content.js';
import { ACT_KINDS, KIND, MOTION_KINDS } from '../kinds.js';
import { ActiveDays } from './active-days.js';
import { type Act, actOf } from './acts.js';
import { Beacons } from './beacons.js';
import { Facts, SORT, type StoredEntry, taken } from './facts.js';
import { Flags } from './flags.js';
import { Follows } from './follows.js';
import { Motions, sideOf } from './motions.js';
import { Revocations } from './revocations.js';
import { Versions } from './versions.js';
import { Votes } from './votes.js';

const EVENTS_PER_PAGE = 500;

/** What the operator lays down, and the clock. */
export interface Charter {
  readonly seeds: ReadonlySet<string>;
  readonly authorities: Authorities | undefined;
  readonly preferredBranch: string;
  /** Whole seconds. */
  readonly now: () => number;
}

/** Without seeds or authorities nobody decides anything, and nobody's activity matters. */
export function isGoverned({ seeds, authorities }: Charter): boolean {
  return seeds.size > 0 || authorities !== undefined;
}

export function entryOf({ id, pubkey, createdAt, seq }: EventRecord): StoredEntry {
  return { id, author: pubkey, at: nsToSeconds(createdAt), seq };
}

/** The facts of ANP2's log that the store's indexes cannot find. They are the same whatever the order of arrival. */
export class Ledger {
  readonly activeDays: ActiveDays;
  readonly revocations: Revocations;
  readonly versions: Versions;
  readonly flags: Flags;
  readonly follows: Follows;
  readonly motions: Motions;
  readonly votes: Votes;
  readonly beacons: Beacons;
  /** By the event that is cited. */
  readonly citations: Facts;
  readonly #acts: Facts<Act>;
  readonly #ofEvent: Statement<[number], StoredEntry & { sort: number }>;
  readonly #remove: Statement<[number]>;
  readonly #eventsAfter: Statement<[number], Pick<StoredEntry, 'seq' | 'id'>>;

  constructor(
    db: Database,
    readonly charter: Charter,
    vouched: readonly string[] | undefined,
  ) {
    this.activeDays = new ActiveDays(db);
    this.revocations = new Revocations(db);
    this.versions = new Versions(db, this.revocations);
    this.flags = new Flags(db);
    this.follows = new Follows(db);
    this.motions = new Motions(db);
    this.votes = new Votes(db, charter.seeds, vouched);
    this.beacons = new Beacons(db, charter.now);
    this.citations = new Facts(db, SORT.citation);
    this.#acts = new Facts(db, SORT.act);
    this.#ofEvent = db.prepare(
      'SELECT DISTINCT sort, seq, at, lower(hex(id)) AS id, lower(hex(author)) AS author FROM facts WHERE seq = ?',
    );
    this.#remove = db.prepare('DELETE FROM facts WHERE seq = ?');
    this.#eventsAfter = db.prepare(
      `SELECT seq, lower(hex(id)) AS id FROM facts WHERE seq > ? GROUP BY seq ORDER BY seq LIMIT ${EVENTS_PER_PAGE}`,
    );
  }

  /** Returns whether its author had signed nothing else on that day, where that matters. */
  add(event: EventRecord): boolean {
    const { kind } = event;
    const { authorities } = this.charter;
    const entry = entryOf(event);
    if (ANP2_OVERWRITTEN_KINDS.has(kind)) this.versions.add(entry, event);
    else if (kind === KIND.reply) this.#addReply(entry, event);
    else if (kind === KIND.claim) for (const source of citedBy(event)) this.citations.add(source, '', entry);
    else if (kind === KIND.vote) this.#addVote(entry, event);
    else if (kind === KIND.flag) this.flags.add(entry, event);
    else if (kind === KIND.follow) this.follows.add(entry, event);
    else if (kind === KIND.revoke) this.#addRevocation(entry, event);
    else if (kind === KIND.beacon) this.beacons.add(entry, event);
    else if (MOTION_KINDS.has(kind)) this.motions.add(entry, event);
    else if (ACT_KINDS.has(kind) && authorities)
      this.#acts.add(entry.author, '', entry, actOf(entry, event, authorities));
    return isGoverned(this.charter) && this.activeDays.add(entry);
  }

  /** The sorts of fact that it has of an event, each with its author. */
  factsOf(seq: number): (StoredEntry & { sort: number })[] {
    return this.#ofEvent.all(seq);
  }

  /** Returns what it had. */
  remove(seq: number): ReturnType<Ledger['factsOf']> {
    const removed = this.factsOf(seq);
    if (removed.length > 0) this.#remove.run(seq);
    for (const { id, author, sort } of removed) {
      if (sort === SORT.revocation) this.revocations.forget();
      this.motions.forget(id);
      this.#forget(author);
    }
    return removed;
  }

  actsOf(agent: string): Act[] {
    return taken(this.#acts.scan(agent, '')).map(({ value }) => value);
  }

  /** The next events that it has facts of, in the order stored. */
  eventsAfter(seq: number): Pick<StoredEntry, 'seq' | 'id'>[] {
    return this.#eventsAfter.all(seq);
  }

  #forget(author: string): void {
    this.versions.forget(author);
    this.votes.forget(author);
  }

  #addRevocation(entry: StoredEntry, event: EventRecord): void {
    this.revocations.add(entry, idsIn(event, 'e'));
    this.#forget(entry.author);
  }

  #addReply(entry: StoredEntry, event: EventRecord): void {
    const supports = sideOf(event);
    if (supports !== undefined) for (const id of idsIn(event, 'e')) this.motions.addStance(entry, id, supports);
  }

  #addVote(entry: StoredEntry, event: EventRecord): void {
    const { score } = contentOf(event);
    if (typeof score === 'number' && Math.abs(score) <= 1) this.votes.add(entry, idsIn(event, 'p'), score);
  }
}
