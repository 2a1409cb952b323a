// Health, from beats.
import { DAY, dayOf, valueIn } from '../ledger/entry.js';
import { MAX_FACTS } from '../ledger/facts.js';
import { rounded } from '../rounded.js';
import { type Book, detailIn, isShown, type Kept, type Sql } from './book.js';
import type { BeatDetail } from './details.js';

/**
 * A slot that is counted back from now overlaps two fixed ones, and so has a beat only if it has the last of the one or
 * the first of the other. `beat_days` keeps just those, so a list of agents costs the same however often they beat.
 */
export const BEATS_SCHEMA = `
  CREATE TABLE beats (agent BLOB, at INTEGER, seq INTEGER, latency REAL, PRIMARY KEY (agent, at, seq)) WITHOUT ROWID;
  CREATE TABLE beat_days (agent BLOB, day INTEGER, times TEXT);
  CREATE UNIQUE INDEX beat_days_by_agent ON beat_days (agent, day)`;

const SLOT = 900;
const WEEK = 7 * DAY;
const HEALTHY_SECONDS = 1800;
/** With fewer latencies, the 95th percentile is the largest. */
const ENOUGH_LATENCIES = 20;
const LATELY = 'FROM beats WHERE agent = unhex(?) AND at > ?';

export interface Pulse {
  readonly is_healthy: boolean;
  readonly uptime_24h_pct: number;
  readonly last_seen_at: number | null;
}

export interface Health extends Pulse {
  readonly uptime_7d_pct: number;
  readonly beats_24h: number;
  readonly p50_latency_ms: number | null;
  readonly p95_latency_ms: number | null;
}

export class Beats implements Book {
  readonly #dueDays = new Map<string, Set<number>>();

  constructor(private readonly sql: Sql) {}

  count(row: Kept, by: 1 | -1): void {
    if (!isShown(row)) return;
    const [{ author, at, seq }, { latency = null }] = [row, detailIn<BeatDetail>(row)];
    if (by > 0) this.sql('INSERT INTO beats VALUES (unhex(?), ?, ?, ?)').run(author, at, seq, latency);
    else this.sql('DELETE FROM beats WHERE agent = unhex(?) AND at = ? AND seq = ?').run(author, at, seq);
    valueIn(this.#dueDays, author, () => new Set<number>()).add(dayOf(at));
  }

  settle(): void {
    const { sql } = this;
    for (const [agent, days] of this.#dueDays) {
      for (const day of days) {
        const all = sql<number>(`SELECT at - ? ${LATELY} AND at < ? ORDER BY at`)
          .pluck()
          .all(day * DAY, agent, day * DAY - 1, (day + 1) * DAY);
        const slots = all.map((second) => Math.floor(second / SLOT));
        const ends = all.filter((_, i) => slots[i] !== slots[i - 1] || slots[i] !== slots[i + 1]);
        if (ends.length === 0) sql('DELETE FROM beat_days WHERE agent = unhex(?) AND day = ?').run(agent, day);
        else sql('REPLACE INTO beat_days VALUES (unhex(?), ?, ?)').run(agent, day, JSON.stringify(ends));
      }
    }
    this.#dueDays.clear();
  }

  pulseOf(agent: string, now: number): Pulse {
    const last =
      this.sql<number | null>(`SELECT max(at) ${LATELY}`)
        .pluck()
        .get(agent, now - WEEK) ?? null;
    return {
      is_healthy: last !== null && now - last <= HEALTHY_SECONDS,
      uptime_24h_pct: last === null ? 0 : this.#uptime(agent, now, DAY),
      last_seen_at: last,
    };
  }

  healthOf(agent: string, now: number): Health {
    const latencies = Float64Array.from(
      this.sql<number>(`SELECT latency ${LATELY} AND latency NOT NULL ORDER BY at DESC LIMIT ${MAX_FACTS}`)
        .pluck()
        .all(agent, now - WEEK),
    ).sort();
    const { length } = latencies;
    const [lower, upper = 0] = [latencies[(length - 1) >> 1], latencies[length >> 1]];
    return {
      ...this.pulseOf(agent, now),
      uptime_7d_pct: this.#uptime(agent, now, WEEK),
      beats_24h:
        this.sql<number>(`SELECT count(*) ${LATELY}`)
          .pluck()
          .get(agent, now - DAY) ?? 0,
      p50_latency_ms: lower === undefined ? null : lower / 2 + upper / 2,
      p95_latency_ms: latencies[(length < ENOUGH_LATENCIES ? length : Math.floor((95 * length) / 100)) - 1] ?? null,
    };
  }

  #uptime(agent: string, now: number, span: number): number {
    const hasBeat = new Uint8Array(span / SLOT);
    const days = this.sql<[number, string]>('SELECT day, times FROM beat_days WHERE agent = unhex(?) AND day >= ?');
    for (const [day, times] of days.raw().all(agent, dayOf(now - span))) {
      for (const second of JSON.parse(times) as number[]) {
        // An agent's clock may be a little ahead.
        const age = Math.max(0, now - day * DAY - second);
        if (age < span) hasBeat[Math.floor(age / SLOT)] = 1;
      }
    }
    return rounded((100 * hasBeat.reduce((sum, one) => sum + one, 0)) / hasBeat.length, 2);
  }
}
