import { LRUCache } from 'lru-cache';
import { toHex } from '../../event/bytes/platform.js';
import type { Database } from '../../files/sqlite/database.js';
import type { Statement } from '../../files/sqlite/statement.js';
import { type Entry, valueIn } from './entry.js';
import { Facts, MAX_FACTS, SORT, type StoredEntry } from './facts.js';

/** Trust reaches this many agents, the nearest to the seeds first. */
export const MAX_AGENTS = 200_000;
/** About 10 MB. With more votes than this, each weighing reads some from the file again. */
const MAX_CACHED_VOTES = 250_000;
const VOTES_PER_PAGE = 1000;

export interface Vote extends Entry {
  readonly target: string;
  readonly score: number;
  /** Infinity unless it is revoked. */
  readonly revokedAt: number;
}

/** One voter's votes by target, and for each target with the winner first. */
export interface Ballots {
  readonly targets: readonly string[];
  /** For each, when it was cast, its score, and when it was revoked or else -1. */
  readonly numbers: readonly number[];
}

type Row = [target: string, author: string, id: string, at: number, score: string, revokedAt: number | null];

const REVOKED_AT = `(SELECT min(r.at) FROM facts r WHERE r.sort = ${SORT.revocation} AND r.subject = f.id AND r.item = f.author)`;

function voteOf([target, author, id, at, score, revokedAt]: Row): Vote {
  return { target, author, id, at, score: Number(score), revokedAt: revokedAt ?? Infinity };
}

export class Votes {
  /** Everyone whom a chain of votes in favour ever led to from a seed. Nobody else has weight, on any day. */
  readonly vouched: Set<string>;
  readonly #by: Facts<number>;
  readonly #on: Facts<number>;
  readonly #ballots = new LRUCache<string, Ballots>({
    maxSize: MAX_CACHED_VOTES,
    sizeCalculation: ({ targets }) => 2 + targets.length,
  });
  readonly #keys = new Map<string, string>();
  readonly #readBallots: Statement<[string], [Uint8Array | null, string | null]>;
  readonly #castBy: Statement<[string], Row>;
  readonly #castFor: Statement<[string], Row>;
  readonly #castAfter: Statement<[string, string], Row>;

  constructor(db: Database, seeds: Iterable<string>, vouched: readonly string[] = []) {
    this.vouched = new Set(vouched);
    this.#by = new Facts(db, SORT.voteBy);
    this.#on = new Facts(db, SORT.voteOn);
    const ofSubject = (sort: number): string =>
      `FROM facts f WHERE sort = ${sort} AND subject = unhex(?) ORDER BY item, at DESC, id LIMIT ${MAX_FACTS}`;
    const rows = <Given extends unknown[]>(target: string, rest: string): Statement<Given, Row> =>
      db
        .prepare(`SELECT lower(hex(${target})), lower(hex(author)), lower(hex(id)), at, value, ${REVOKED_AT} ${rest}`)
        .raw() as Statement<Given, Row>;
    // As two values, since a row costs more to hand over than to read.
    this.#readBallots = db
      .prepare<[string], [Uint8Array | null, string | null]>(
        `SELECT CAST(group_concat(item, '') AS BLOB), group_concat(at || ',' || value || ',' || revoked)
        FROM (SELECT item, at, value, coalesce(${REVOKED_AT}, -1) AS revoked ${ofSubject(SORT.voteBy)})`,
      )
      .raw();
    this.#castBy = rows('item', ofSubject(SORT.voteBy));
    this.#castFor = rows('subject', ofSubject(SORT.voteOn));
    this.#castAfter = rows(
      'subject',
      `FROM facts f WHERE sort = ${SORT.voteOn} AND (subject, item) > (unhex(?), unhex(?))
      ORDER BY subject, item, at DESC, id LIMIT ${VOTES_PER_PAGE}`,
    );
    for (const seed of seeds) this.#vouchFor(seed);
  }

  add(entry: StoredEntry, targets: readonly string[], score: number): void {
    const { author } = entry;
    this.forget(author);
    for (const target of targets) {
      if (target === author) continue;
      this.#by.add(author, target, entry, score);
      this.#on.add(target, author, entry, score);
      if (score > 0 && this.vouched.has(author)) this.#vouchFor(target);
    }
  }

  forget(voter: string): void {
    this.#ballots.delete(voter);
  }

  ballotsOf(voter: string): Ballots {
    let ballots = this.#ballots.get(voter);
    if (ballots) return ballots;
    const [keys, numbers] = this.#readBallots.get(voter) ?? [];
    const targets = Array.from({ length: (keys?.length ?? 0) / 32 }, (_, i) =>
      this.#shared(toHex(keys as Uint8Array, 32 * i, 32 * i + 32)),
    );
    ballots = { targets, numbers: JSON.parse(`[${numbers ?? ''}]`) };
    this.#ballots.set(voter, ballots);
    return ballots;
  }

  /** This and the next two give each voter's votes on one agent together, with the winner first. */
  castBy(voter: string): Vote[] {
    return this.#castBy.all(voter).map(voteOf);
  }

  castFor(target: string): Vote[] {
    return this.#castFor.all(target).map(voteOf);
  }

  /** By target. Of a voter that a page ends on, only the latest votes are among them. */
  *pages(): Generator<Vote[]> {
    for (let [target, author] = ['', '']; !this.#on.isEmpty; ) {
      const page = this.#castAfter.all(target, author).map(voteOf);
      const isLast = page.length < VOTES_PER_PAGE;
      const last = page.at(-1);
      const cut = isLast ? -1 : page.findIndex((vote) => vote.target === last?.target && vote.author === last.author);
      // The last voter's are read again with the next page, unless they fill this one.
      if (cut > 0) page.length = cut;
      yield page;
      if (isLast) return;
      ({ target, author } = page.at(-1) as Vote);
    }
  }

  /** One copy of a key for all the votes on it. */
  #shared(key: string): string {
    if (this.#keys.size >= MAX_AGENTS) this.#keys.clear();
    return valueIn(this.#keys, key, () => key);
  }

  #vouchFor(first: string): void {
    const { vouched } = this;
    const reached: string[] = [];
    const reach = (agent: string): void => {
      if (vouched.size < MAX_AGENTS && vouched.size < vouched.add(agent).size) reached.push(agent);
    };
    reach(first);
    for (const agent of reached) {
      const { targets, numbers } = this.ballotsOf(agent);
      for (const [i, target] of targets.entries()) if ((numbers[3 * i + 1] as number) > 0) reach(target);
    }
  }
}
