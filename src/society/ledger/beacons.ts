import { isHex } from '../../event/bytes/bytes.js';
import type { EventRecord } from '../../event/record.js';
import type { Database } from '../../files/sqlite/database.js';
import { contentOf, namesIn } from '../content.js';
import { DAY, type Entry, newestFirst } from './entry.js';
import { Facts, numbered, SORT, type StoredEntry } from './facts.js';

/** §12.9.1. */
const DEFAULT_TTL = 60;
const MAX_TTL = 7 * DAY;
const MAX_BEACONS_READ = 20_000;

interface Call {
  readonly topics: readonly string[];
  readonly wanted: readonly string[];
  readonly addressees: readonly string[];
}

export type Beacon = Entry & Call;

export function beaconExpiry(at: number, event: EventRecord): number {
  const { ttl_sec: ttl } = contentOf(event);
  return at + (typeof ttl === 'number' && ttl >= 0 ? Math.min(ttl, MAX_TTL) : DEFAULT_TTL);
}

/** Filed by when they expire. */
export class Beacons {
  readonly #facts: Facts<Call>;

  constructor(
    db: Database,
    private readonly now: () => number,
  ) {
    this.#facts = new Facts(db, SORT.beacon);
  }

  add(entry: StoredEntry, event: EventRecord): void {
    const expiresAt = Math.ceil(beaconExpiry(entry.at, event));
    if (expiresAt <= this.now()) return;
    const [topics, wanted] = [namesIn(event, 't'), namesIn(event, 'cap_wanted')];
    const addressees = namesIn(event, 'p').filter((key) => isHex(key, 32));
    this.#facts.add('', numbered(expiresAt), entry, { topics, wanted, addressees });
  }

  /** Newest first. */
  active(fits: (beacon: Beacon) => boolean): Entry[] {
    const found: Entry[] = [];
    let read = 0;
    for (const { id, author, at, value } of this.#facts.afterItem('', numbered(this.now()))) {
      if (fits({ id, author, at, ...value })) found.push({ id, author, at });
      if (++read === MAX_BEACONS_READ) break;
    }
    return found.sort(newestFirst);
  }
}
