// What the census can be asked.

import { wholeText } from '../../files/sqlite/statement.js';
import type { Span } from '../government/branches.js';
import { DAY, HOUR } from '../ledger/entry.js';
import { withName } from './book.js';
import { folded } from './details.js';
import type { OfferSearch } from './offers.js';
import { LINE, type Page, STATE, type Tally } from './rows.js';
import { type CensusTables, TALLY } from './tables.js';
import type { TaskSearch } from './tasks.js';

const MAX_KINDS = 10_000;
const MAX_TIME = 2 ** 40;
/** With more agents of a name than this, it is quicker to go through the most recent than to sort them. */
const FEW_NAMESAKES = 1000;

export interface Totals {
  readonly events: number;
  readonly agents: number;
  readonly profiles: number;
  readonly byKind: [kind: number, count: number][];
}

export interface BranchSpans {
  readonly name: string;
  readonly ordinary: readonly Span[];
  readonly governing: Span;
}

interface About {
  readonly agent: string;
  readonly now: number;
}

function withNames(rows: Tally[]): Tally[] {
  return rows.map(withName);
}

export function questionsOn(tables: CensusTables) {
  const value = (text: string, ...given: unknown[]): number =>
    tables
      .sql<number>(text)
      .pluck()
      .get(...given) ?? 0;

  /** Whole hours come from the totals, and the two ends from the rows. */
  const countBetween = (line: 'ordinary' | 'governing', [since, end]: Span): number => {
    const until = Math.min(end, MAX_TIME);
    const [firstHour, endHour] = [Math.ceil(since / HOUR), Math.floor((until + 1) / HOUR)];
    const rows = (from: number, to: number): number =>
      value(
        `SELECT count(*) FROM events WHERE at BETWEEN ? AND ? AND line = ? AND state = ${STATE.open}`,
        from,
        to,
        LINE[line],
      );
    if (firstHour >= endHour) return rows(since, until);
    const whole = value(
      'SELECT sum(count) FROM tallies WHERE sort = ? AND name >= ? AND name < ?',
      TALLY[line],
      firstHour,
      endHour,
    );
    return rows(since, firstHour * HOUR - 1) + whole + rows(endHour * HOUR, until);
  };

  const mostRecent = ({ of, offset, limit }: Page & { of: 'agent' | 'room' | 'capability' }): Tally[] =>
    withNames(
      tables
        .sql<Tally>(
          `SELECT name, count, first, last FROM tallies INDEXED BY tallies_by_time
          WHERE sort = ? AND sort <= ${TALLY.capability} ORDER BY last DESC, name LIMIT ? OFFSET ?`,
        )
        .all(TALLY[of], limit, offset),
    );

  const agentsNamed = (part: Uint8Array, { offset, limit }: Page): Tally[] => {
    const found = value(
      `SELECT count(*) FROM (SELECT 1 FROM profiles WHERE instr(folded, CAST(? AS TEXT)) LIMIT ${FEW_NAMESAKES})`,
      part,
    );
    const from =
      found < FEW_NAMESAKES
        ? 'profiles CROSS JOIN tallies INDEXED BY tallies_by_name'
        : 'tallies INDEXED BY tallies_by_time CROSS JOIN profiles';
    return withNames(
      tables
        .sql<Tally>(
          `SELECT name, count, first, last FROM ${from} WHERE sort = ${TALLY.agent} AND sort <= ${TALLY.capability}
          AND name = agent AND instr(folded, CAST(? AS TEXT)) ORDER BY last DESC, name LIMIT ? OFFSET ?`,
        )
        .all(part, limit, offset),
    );
  };

  const { tasks, beats, offers, trust } = tables;
  const credit = ({ agent, now }: About) => tasks.accounts.of(agent, now);

  return {
    mostRecent,
    credit,
    health: ({ agent, now }: About) => beats.healthOf(agent, now),
    tasks: (search: TaskSearch) => tasks.list(search),
    offers: (search: OfferSearch) => offers.search(search),
    trustGraph: (page: Page) => trust.page(page),

    agents: ({ name, now, ...page }: Page & { name: string | undefined; now: number }) =>
      (name === undefined ? mostRecent({ of: 'agent', ...page }) : agentsNamed(wholeText(folded(name)), page)).map(
        (tally) => ({
          ...tally,
          pulse: beats.pulseOf(tally.name, now),
        }),
      ),

    agent({ agent, now }: About) {
      const tally = tables
        .sql<Omit<Tally, 'name'>>(
          `SELECT count, first, last FROM tallies WHERE sort IN (${TALLY.agent}, ${TALLY.unlisted}) AND name = ?`,
        )
        .get(JSON.stringify(agent));
      return tally && { ...tally, pulse: beats.pulseOf(agent, now), account: credit({ agent, now }) };
    },

    home: ({ agent, now, capabilities, limit }: About & { capabilities: readonly string[]; limit: number }) => ({
      account: credit({ agent, now }),
      openIds: tasks.openTo({ agent, since: now - DAY, limit }, capabilities, now),
      unjudged: tasks.unjudged({ agent, since: now - 7 * DAY, limit }),
    }),

    totals: (): Totals => ({
      events: value(`SELECT sum(count) FROM tallies WHERE sort = ${TALLY.kind}`),
      agents: value(`SELECT count(*) FROM tallies WHERE sort <= ${TALLY.unlisted}`),
      profiles: value('SELECT count(*) FROM profiles'),
      byKind: tables
        .sql<[number, number]>(
          `SELECT name, count FROM tallies WHERE sort = ${TALLY.kind} ORDER BY name LIMIT ${MAX_KINDS}`,
        )
        .raw()
        .all(),
    }),

    /** Like `mostRecent`, for the capabilities of these declarations, current or not. */
    declaredIn: ({ seqs, offset, limit }: Page & { seqs: readonly number[] }): Tally[] =>
      withNames(
        tables
          .sql<Tally>(
            `SELECT names -> each.fullkey AS name, count(*) AS count, min(at) AS first, max(at) AS last
            FROM json_each(?) AS given CROSS JOIN events ON seq = given.value, json_each(names, '$.capabilities') AS each
            GROUP BY 1 ORDER BY last DESC, name LIMIT ? OFFSET ?`,
          )
          .all(JSON.stringify(seqs), limit, offset),
      ),

    /** For each capability, its latest providers. */
    providersOf: ({ names, limit }: { names: readonly string[]; limit: number }): string[][] =>
      names.map((name) =>
        tables
          .sql<string>(
            `SELECT lower(hex(author)) FROM tallies CROSS JOIN counted ON part = 0 AND tally = n CROSS JOIN events USING (seq)
            WHERE sort = ${TALLY.capability} AND name = ? AND listed ORDER BY counted.at DESC, author LIMIT ?`,
          )
          .pluck()
          .all(JSON.stringify(name), limit),
      ),

    /** How many events each branch has. */
    lines: (branches: readonly BranchSpans[]): number[] =>
      branches.map(
        ({ name, ordinary, governing }) =>
          ordinary.reduce((sum, span) => sum + countBetween('ordinary', span), countBetween('governing', governing)) +
          value(`SELECT count FROM tallies WHERE sort = ${TALLY.branch} AND name = ?`, JSON.stringify(name)),
      ),

    /** The branches that only their events' tags make, the largest first. */
    forks: ({
      except,
      offset,
      limit,
    }: Page & { except: readonly string[] }): { name: string; count: number; head: string }[] =>
      tables
        .sql<{ name: string; count: number; head: string }>(
          `SELECT name, count, (
            SELECT lower(hex(min(id))) FROM counted CROSS JOIN events USING (seq) WHERE part = 0 AND tally = n AND counted.at = last
          ) AS head FROM tallies WHERE sort = ${TALLY.branch} AND name ->> '$' NOT IN (SELECT value FROM json_each(?))
          ORDER BY count DESC, name ->> '$' LIMIT ? OFFSET ?`,
        )
        .all(JSON.stringify(except), limit, offset)
        .map(withName),
  };
}

export type Questions = ReturnType<typeof questionsOn>;
