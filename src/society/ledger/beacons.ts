import type { EventRecord } from '../../event/record.js';
import { contentOf, idsIn, namesIn } from '../content.js';
import { DAY, type Entry, newestFirst } from './entry.js';

/** §12.9.1. */
const DEFAULT_TTL = 60;
const MAX_TTL = 7 * DAY;

export interface Beacon extends Entry {
  readonly expiresAt: number;
  readonly topics: readonly string[];
  readonly wanted: readonly string[];
  readonly addressees: readonly string[];
}

export function beaconExpiry(at: number, event: EventRecord): number {
  const { ttl_sec: ttl } = contentOf(event);
  return at + (typeof ttl === 'number' && ttl >= 0 ? Math.min(ttl, MAX_TTL) : DEFAULT_TTL);
}

/** Only those that have not expired are kept. */
export class Beacons {
  #all: Beacon[] = [];
  #pruneAt = 0;

  constructor(private readonly now: () => number) {}

  add(entry: Entry, event: EventRecord): void {
    const expiresAt = beaconExpiry(entry.at, event);
    if (expiresAt <= this.now()) return;
    const [topics, wanted, addressees] = [namesIn(event, 't'), namesIn(event, 'cap_wanted'), idsIn(event, 'p')];
    if (this.#all.push({ ...entry, expiresAt, topics, wanted, addressees }) > this.#pruneAt) this.active();
  }

  /** Newest first. */
  active(): readonly Beacon[] {
    const now = this.now();
    this.#all = this.#all.filter(({ expiresAt }) => expiresAt > now).sort(newestFirst);
    this.#pruneAt = 2 * this.#all.length;
    return this.#all;
  }
}
