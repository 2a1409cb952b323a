import { compareAt, concat } from '../../src/event/bytes/bytes.js';
import { decodeUtf8 } from '../../src/event/bytes/platform.js';
import { EventRecord } from '../../src/event/record.js';
import {
  isWithin,
  KEY_BYTES,
  type Keys,
  keyOf,
  NO_KEYS,
  type Span,
  splitKeys,
  TERM_BYTES,
  termAt,
} from '../indexed/keys.js';
import { RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';
import { isDeletedTerm, isUniqueTerm } from '../indexed/terms.js';
import type { View } from './driver.js';
import { END_OF_INDEX, eventKey, STATE_RANGE, seqOf, stateKey, WHOLE_RANGE } from './layout.js';

/** The engines share a few threads, on which a commit must not queue behind a query's thousand seeks. */
const SEEKS_AT_ONCE = 8;

export function hasKey(keys: Keys, key: Uint8Array): boolean {
  for (let at = 0; at < keys.length; at += KEY_BYTES) if (compareAt(keys, at, key, 0, KEY_BYTES) === 0) return true;
  return false;
}

export class KvSnapshot implements Snapshot {
  /** `looked`, if given, remembers the values of terms, which a write goes on to change. */
  constructor(
    private readonly view: View,
    readonly head: number,
    private readonly looked?: Map<number, Keys | undefined>,
  ) {}

  /** The values under the terms themselves. */
  async lookUp(terms: readonly number[]): Promise<Map<number, Keys | undefined>> {
    const values = this.looked ?? new Map<number, Keys | undefined>();
    const unknown = terms.filter((term) => !values.has(term));
    const found = unknown.length === 0 ? [] : await this.view.getMany(unknown.map((term) => keyOf(term)));
    unknown.forEach((term, i) => {
      values.set(term, found[i]);
    });
    return values;
  }

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    const records = seqs.length === 0 ? [] : await this.view.getMany(seqs.map(eventKey));
    return records.flatMap((bytes, i) => (bytes ? new EventRecord(bytes, seqs[i]) : []));
  }

  async loadRange(after: number, upTo: number): Promise<EventRecord[]> {
    if (after >= upTo) return [];
    const range = { after: eventKey(after), through: eventKey(upTo), limit: RANGE_RECORDS, maxBytes: RANGE_BYTES };
    return (await this.view.range(range)).map(([key, bytes]) => new EventRecord(bytes, seqOf(key)));
  }

  async scan(terms: readonly number[], span: Span, limit: number): Promise<Map<number, Keys>> {
    const found = new Map<number, Keys>();
    if (Buffer.compare(span.after, span.through) >= 0) return found;
    const values = await this.lookUp(terms.filter((term) => isUniqueTerm(term) || isDeletedTerm(term)));
    const toSeek: number[] = [];
    for (const term of terms) {
      const value = values.get(term);
      if (!isUniqueTerm(term)) {
        if (value || !isDeletedTerm(term)) toSeek.push(term);
      } else if (value) {
        const keys = splitKeys(value).filter((key) => isWithin(key, 0, span));
        if (keys.length > 0) found.set(term, concat(keys.slice(0, limit)));
      }
    }
    const shared = toSeek.values();
    const lane = async (): Promise<void> => {
      for (const term of shared) {
        const pairs = await this.view.range({
          after: keyOf(term, span.after),
          through: keyOf(term, span.through),
          limit,
        });
        if (pairs.length > 0) found.set(term, concat(pairs.map(([key]) => key)));
      }
    };
    // No lane may outlive the snapshot, even if another fails.
    const lanes = Array.from({ length: Math.min(toSeek.length, SEEKS_AT_ONCE) }, lane);
    await Promise.allSettled(lanes);
    await Promise.all(lanes);
    return found;
  }

  async termsBetween(low: number, high: number, limit: number): Promise<number[]> {
    const terms: number[] = [];
    for (let from = low; from <= high && terms.length <= limit; ) {
      const [first] = await this.view.range({ after: keyOf(from), through: keyOf(high + 1), limit: 1 });
      const term = first ? termAt(first[0], 0) : Infinity;
      if (term <= high) terms.push(term);
      from = term + 1;
    }
    return terms;
  }

  async keysAfter(from: Uint8Array, limit: number): Promise<Keys> {
    for (let after = from.length > 0 ? from : WHOLE_RANGE.after; ; ) {
      const pairs = await this.view.range({ after, through: END_OF_INDEX, limit });
      const keys = concat(pairs.map(([key, value]) => (key.length === TERM_BYTES ? value : key)));
      const last = pairs.at(-1);
      if (keys.length > 0 || !last) return keys;
      [after] = last;
    }
  }

  async missing(wanted: Keys): Promise<Keys> {
    const keys = splitKeys(wanted);
    if (keys.length === 0) return NO_KEYS;
    const terms = keys.map((key) => termAt(key, 0));
    const values = await this.lookUp(terms.filter((term) => isUniqueTerm(term) || isDeletedTerm(term)));
    const found = await this.view.getMany(keys);
    const lacks = (key: Uint8Array, i: number): boolean => {
      const term = terms[i] as number;
      if (isUniqueTerm(term)) return !hasKey(values.get(term) ?? NO_KEYS, key);
      return !found[i] || (isDeletedTerm(term) && !values.get(term));
    };
    return concat(keys.filter(lacks));
  }

  async readState(key: string): Promise<string | undefined> {
    const [value] = await this.view.getMany([stateKey(key)]);
    return value && decodeUtf8(value);
  }

  async listState(): Promise<[string, string][]> {
    const pairs = await this.view.range({ ...STATE_RANGE, limit: Infinity });
    return pairs.map(([key, value]) => [decodeUtf8(key, 1), decodeUtf8(value)]);
  }
}
