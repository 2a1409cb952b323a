import { decodeUtf8 } from '../../src/event/bytes/platform.js';
import { EventRecord } from '../../src/event/record.js';
import { type PartRange, RANGE_BYTES, RANGE_RECORDS, type Snapshot } from '../indexed/tables.js';
import type { View } from './driver.js';
import { eventKey, numberOf, partKey, STATE_RANGE, stateKey } from './layout.js';

export class KvSnapshot implements Snapshot {
  constructor(
    private readonly view: View,
    readonly head: number,
    readonly mark: number,
  ) {}

  async load(seqs: readonly number[]): Promise<EventRecord[]> {
    const records = seqs.length === 0 ? [] : await this.view.getMany(seqs.map(eventKey));
    return records.flatMap((bytes, i) => (bytes ? new EventRecord(bytes, seqs[i]) : []));
  }

  async loadRange(after: number, upTo: number): Promise<EventRecord[]> {
    if (after >= upTo) return [];
    const range = { after: eventKey(after), through: eventKey(upTo), limit: RANGE_RECORDS, maxBytes: RANGE_BYTES };
    return (await this.view.range(range)).map(([key, bytes]) => new EventRecord(bytes, numberOf(key)));
  }

  async loadParts(ids: readonly number[]): Promise<(Uint8Array | undefined)[]> {
    return ids.length === 0 ? [] : this.view.getMany(ids.map(partKey));
  }

  async partsIn([first, last]: PartRange, limit: number): Promise<number[]> {
    if (first > last) return [];
    const after = first === 0 ? partKey(0).subarray(0, 1) : partKey(first - 1);
    return (await this.view.range({ after, through: partKey(last), limit })).map(([key]) => numberOf(key));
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
