export const HOUR = 3600;
export const DAY = 24 * HOUR;

/** What the ledger keeps of an event. Times here are seconds. */
export interface Entry {
  readonly id: string;
  readonly author: string;
  readonly at: number;
}

export function dayOf(at: number): number {
  return Math.floor(at / DAY);
}

export function ascending(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** §10.1. */
export function oldestFirst(a: Omit<Entry, 'author'>, b: Omit<Entry, 'author'>): number {
  return a.at - b.at || ascending(a.id, b.id);
}

export function newestFirst(a: Omit<Entry, 'author'>, b: Omit<Entry, 'author'>): number {
  return b.at - a.at || ascending(a.id, b.id);
}

export function valueIn<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}

export function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  // Most lists keep one item, and pushing onto an empty one reserves room for seventeen.
  if (!lists.get(key)?.push(item)) lists.set(key, [item]);
}
