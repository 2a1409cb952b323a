import { compareKeys, comparePlaces, KEY_BYTES, KeyList, type Keys, seqAt, termAt } from '../keys.js';
import { Heap } from './heap.js';

export interface Removed {
  has(seq: number): boolean;
}

/** Sorted keys, of which those before `at` are used up. */
export interface Source {
  keys: Keys;
  at: number;
}

export function sorted(keys: Keys): Keys {
  const size = keys.byteLength / KEY_BYTES;
  const [terms, order] = [[] as number[], [] as number[]];
  for (let i = 0; i < size; i++) {
    terms.push(termAt(keys, i * KEY_BYTES));
    order.push(i);
  }
  order.sort((a, b) => {
    const [ours, theirs] = [terms[a] as number, terms[b] as number];
    return ours < theirs ? -1 : ours > theirs ? 1 : comparePlaces(keys, a * KEY_BYTES, keys, b * KEY_BYTES);
  });
  const list = new KeyList(size);
  for (const i of order) list.copy(keys, i * KEY_BYTES);
  return list.keys;
}

function compareSources(a: Source, b: Source): number {
  return compareKeys(a.keys, a.at, b.keys, b.at);
}

/** Moves keys into the list in order, but for those of removed events, until it has `most` or a source is used up. */
export function mergeInto(list: KeyList, sources: readonly Source[], removed: Removed, most = Infinity): void {
  const heap = new Heap(compareSources);
  for (const source of sources) heap.push(source);
  for (let source = heap.top; source && list.size < most; source = heap.top) {
    if (!removed.has(seqAt(source.keys, source.at))) list.copy(source.keys, source.at);
    source.at += KEY_BYTES;
    if (source.at === source.keys.byteLength) return;
    heap.sink();
  }
}

export function merged(all: readonly Keys[], removed: Removed): Keys {
  const list = new KeyList(all.reduce((sum, { byteLength }) => sum + byteLength / KEY_BYTES, 0));
  const hasMore = ({ keys, at }: Source): boolean => at < keys.byteLength;
  for (let left = all.map((keys) => ({ keys, at: 0 })).filter(hasMore); left.length > 0; left = left.filter(hasMore))
    mergeInto(list, left, removed);
  return list.keys;
}
