// Balances, and what open tasks lock. Amounts go up to 2^53, so their sums are kept as BigInts, in text.
import type { Step } from '../../event/anp2/tasks.js';
import { type CreditTerms, feeOn } from '../credit.js';
import { valueIn } from '../ledger/entry.js';
import type { Sql } from './book.js';

export const ACCOUNTS_SCHEMA = `
  CREATE TABLE accounts (agent BLOB PRIMARY KEY, balance TEXT, provided INTEGER) WITHOUT ROWID;
  CREATE TABLE locks (
    agent BLOB, until REAL, seq INTEGER, amount INTEGER, PRIMARY KEY (agent, until, seq)
  ) WITHOUT ROWID`;

export interface Account {
  readonly balance: number;
  readonly locked: number;
  readonly available: number;
  /** The settled tasks that it did for others, for more than nothing. */
  readonly provided: number;
}

interface Sums {
  balance: bigint;
  provided: number;
}

type Request = Step & { readonly seq: number };

export class Accounts {
  /** As they are after this batch. */
  readonly #changed = new Map<string, Sums>();

  constructor(
    private readonly sql: Sql,
    private readonly terms: CreditTerms,
  ) {}

  /** Settles the request, or undoes that. */
  pay({ author, amount = 0 }: Request, payee: string, by: 1 | -1): void {
    const sumsOf = (agent: string): Sums => valueIn(this.#changed, agent, () => this.#stored(agent));
    const [whole, fee, sign] = [BigInt(amount), feeOn(BigInt(amount), this.terms), BigInt(by)];
    sumsOf(author).balance -= sign * whole;
    sumsOf(payee).balance += sign * (whole - fee);
    if (payee !== author && amount > 0) sumsOf(payee).provided += by;
    if (this.terms.treasury) sumsOf(this.terms.treasury).balance += sign * fee;
  }

  /** Moves the time until which the request's amount is locked, which is null if it is not. */
  lock({ author, seq, amount }: Request, from: number | null, to: number | null): void {
    const { sql } = this;
    if (from !== null) sql('DELETE FROM locks WHERE agent = unhex(?) AND until = ? AND seq = ?').run(author, from, seq);
    if (to !== null) sql('INSERT INTO locks VALUES (unhex(?), ?, ?, ?)').run(author, to, seq, amount);
  }

  settle(): void {
    const { sql } = this;
    for (const [agent, { balance, provided }] of this.#changed) {
      if (balance === 0n && provided === 0) sql('DELETE FROM accounts WHERE agent = unhex(?)').run(agent);
      else sql('REPLACE INTO accounts VALUES (unhex(?), ?, ?)').run(agent, String(balance), provided);
    }
    this.#changed.clear();
  }

  of(agent: string, now: number): Account {
    const { balance, provided } = this.#stored(agent);
    // In halves, since SQLite's sums end at 2^63.
    const [high, low] =
      this.sql<[bigint | null, bigint | null]>(
        'SELECT sum(amount >> 26), sum(amount & 0x3ffffff) FROM locks WHERE agent = unhex(?) AND until >= ?',
      )
        .raw()
        .withBigInts()
        .get(agent, now) ?? [];
    const locked = ((high ?? 0n) << 26n) + (low ?? 0n);
    return { balance: Number(balance), locked: Number(locked), available: Number(balance - locked), provided };
  }

  #stored(agent: string): Sums {
    const read = this.sql<{ balance: string; provided: number }>(
      'SELECT balance, provided FROM accounts WHERE agent = unhex(?)',
    );
    const { balance = '0', provided = 0 } = read.get(agent) ?? {};
    return { balance: BigInt(balance), provided };
  }
}
