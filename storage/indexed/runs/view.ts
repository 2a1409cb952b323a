import {
  compareKeys,
  EVERY_PLACE,
  firstKeyFrom,
  KEY_BYTES,
  KeyList,
  type Keys,
  NO_KEYS,
  type Span,
  seqAt,
  termAt,
} from '../keys.js';
import type { Snapshot } from '../tables.js';
import type { BlockReader } from './blocks.js';
import type { Run, Stretch } from './run.js';
import { merged } from './sorting.js';
import { Union } from './union.js';
import type { Version } from './version.js';

const KEYS_PER_PROBE = 1024;

/** The index and the records as one snapshot has them. Nothing here gives the keys of removed events. */
export class IndexView {
  constructor(
    readonly snapshot: Snapshot,
    readonly version: Version,
    readonly reader: BlockReader,
  ) {}

  /** The first `limit` keys in the span, for each of the terms that has any. */
  async scan(terms: Iterable<number>, span: Span, limit: number): Promise<Map<number, Keys>> {
    const { reader, version } = this;
    const unions = new Map<number, Union>();
    for (const term of terms) {
      let stretches: Stretch[] | undefined;
      for (const run of version.runs) {
        const stretch = run.locate(term, span);
        if (stretch) stretches = [...(stretches ?? []), stretch];
      }
      if (stretches) unions.set(term, new Union(reader, stretches, span));
    }
    const found = new Map<number, Keys>();
    if (unions.size > 0) await Union.load(reader, [...unions.values()]);
    for (const [term, union] of unions) {
      const list = new KeyList(1);
      for (let { head } = union; head && list.size < limit; { head } = union) {
        if (!version.has(seqAt(head.keys, head.at))) list.copy(head.keys, head.at);
        union.advance();
        if (union.isWaiting) await Union.load(reader, [union]);
      }
      if (list.size > 0) found.set(term, list.keys);
    }
    return found;
  }

  /** The whole terms from `low` to `high` that may be in use, in any order. It stops once it has more than `limit`. */
  async termsBetween(low: number, high: number, limit: number): Promise<number[]> {
    const found = new Set<number>();
    for (const run of this.version.runs) {
      for (let term = low; found.size <= limit; term++) {
        const [keys, at] = await this.#firstFrom(run, term, EVERY_PLACE.start, 0);
        term = at < keys.byteLength ? termAt(keys, at) : Infinity;
        if (term > high) break;
        found.add(term);
      }
    }
    return [...found];
  }

  /** Some of the keys that follow `after`, whatever their term. None means that there are none. */
  async keysAfter(after: Keys, limit: number): Promise<Keys> {
    const { version } = this;
    const firsts: Keys[] = [];
    for (const run of version.runs) {
      const list = new KeyList();
      const first = after.byteLength === 0 ? 0 : run.blockOf(termAt(after, 0), after, 0);
      for (let block = first; block * run.blockKeys < run.size && list.size < limit; block++) {
        const keys = await this.#block(run, block);
        for (let at = 0; at < keys.byteLength && list.size < limit; at += KEY_BYTES) {
          const follows = after.byteLength === 0 || compareKeys(keys, at, after, 0) > 0;
          if (follows && !version.has(seqAt(keys, at))) list.copy(keys, at);
        }
      }
      firsts.push(list.keys);
    }
    const all = merged(firsts, version);
    return new DataView(all.buffer, all.byteOffset, Math.min(all.byteLength, limit * KEY_BYTES));
  }

  /** Those of the keys that the index lacks. */
  async missing(wanted: Keys): Promise<Keys> {
    const { version } = this;
    const lacking = new KeyList();
    for (let start = 0; start < wanted.byteLength; start += KEYS_PER_PROBE * KEY_BYTES) {
      const probes: { run: Run; block: number; at: number }[] = [];
      for (let at = start; at < wanted.byteLength && at < start + KEYS_PER_PROBE * KEY_BYTES; at += KEY_BYTES) {
        const seq = seqAt(wanted, at);
        const run = version.has(seq) ? undefined : version.runs.find(({ through }) => through >= seq);
        if (run) probes.push({ run, block: run.blockOf(termAt(wanted, at), wanted, at), at });
        else lacking.copy(wanted, at);
      }
      await this.reader.read(probes);
      for (const { run, at } of probes) {
        const [keys, foundAt] = await this.#firstFrom(run, termAt(wanted, at), wanted, at);
        if (foundAt === keys.byteLength || compareKeys(keys, foundAt, wanted, at) !== 0) lacking.copy(wanted, at);
      }
    }
    return lacking.keys;
  }

  /** The run's first key that is not before this term and place. */
  async #firstFrom(run: Run, term: number, place: Keys, placeAt: number): Promise<[keys: Keys, at: number]> {
    const block = run.blockOf(term, place, placeAt);
    const keys = run.blocks[block] ?? (await this.#block(run, block));
    const at = firstKeyFrom(keys, 0, keys.byteLength / KEY_BYTES, term, place, placeAt) * KEY_BYTES;
    if (at < keys.byteLength) return [keys, at];
    return [(block + 1) * run.blockKeys < run.size ? await this.#block(run, block + 1) : NO_KEYS, 0];
  }

  async #block(run: Run, block: number): Promise<Keys> {
    return run.blocks[block] ?? ((await this.reader.read([{ run, block }]))[0] as Keys);
  }
}
