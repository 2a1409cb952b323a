import { type Filter, forEachTagValue, matches } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { searchedContent } from '../../event/search/content.js';

export interface Subscriber {
  readonly filters: readonly Filter[];
  /** Returns whether its client gets the event. */
  readonly offer: (event: EventRecord) => boolean;
}

type Bucket = Map<Filter, Set<Subscriber>>;
type Shelf = Map<string | number, Bucket>;

/** Files each filter under its most telling field, so that a publish only looks at filters which may match it. */
export class SubscriptionIndex {
  readonly #byId: Shelf = new Map();
  readonly #byAuthor: Shelf = new Map();
  readonly #byTag: Shelf = new Map();
  readonly #byWord: Shelf = new Map();
  readonly #byKind: Shelf = new Map();
  readonly #byProtocol: Shelf = new Map();
  /** How many filters use each length of author prefix. */
  readonly #prefixLengths = new Map<number, number>();

  add(subscriber: Subscriber): void {
    for (const filter of subscriber.filters) {
      this.#countPrefixes(filter, 1);
      const [shelf, keys] = this.#placeOf(filter);
      for (const key of keys) {
        const bucket: Bucket = shelf.get(key) ?? new Map();
        shelf.set(key, bucket.set(filter, (bucket.get(filter) ?? new Set<Subscriber>()).add(subscriber)));
      }
    }
  }

  remove(subscriber: Subscriber): void {
    for (const filter of subscriber.filters) {
      this.#countPrefixes(filter, -1);
      const [shelf, keys] = this.#placeOf(filter);
      for (const key of keys) {
        const bucket = shelf.get(key);
        const subscribers = bucket?.get(filter);
        subscribers?.delete(subscriber);
        if (subscribers?.size === 0) bucket?.delete(filter);
        if (bucket?.size === 0) shelf.delete(key);
      }
    }
  }

  match(event: EventRecord): Set<Subscriber> {
    const found = new Set<Subscriber>();
    // An event with many tags can lead to one filter many times over.
    let tried: Set<Filter> | undefined;
    const visit = (bucket: Bucket | undefined): void => {
      if (!bucket) return;
      for (const [filter, subscribers] of bucket) {
        if (tried?.has(filter)) continue;
        tried?.add(filter);
        if (matches(filter, event)) for (const subscriber of subscribers) found.add(subscriber);
      }
    };
    visit(this.#byProtocol.get(event.protocol));
    visit(this.#byKind.get(event.kind));
    if (this.#byId.size > 0) visit(this.#byId.get(event.id));
    if (this.#byAuthor.size > 0) {
      visit(this.#byAuthor.get(event.pubkey));
      for (const length of this.#prefixLengths.keys()) visit(this.#byAuthor.get(event.pubkey.slice(0, length)));
    }
    if (this.#byWord.size > 0) for (const token of searchedContent(event).tokens) visit(this.#byWord.get(token));
    if (this.#byTag.size > 0) {
      if (event.tags.length > 4) tried = new Set();
      forEachTagValue(event, (key, value) => visit(this.#byTag.get(`${key}:${value}`)));
    }
    return found;
  }

  #placeOf({ ids, authors, tags, search, kinds, protocols }: Filter): [Shelf, Iterable<string | number>] {
    if (ids) return [this.#byId, ids];
    const [tag] = [...(tags ?? [])].sort(([, a], [, b]) => a.size - b.size);
    if (authors && (!tag || authors.size <= tag[1].size)) return [this.#byAuthor, authors];
    if (tag) return [this.#byTag, [...tag[1]].map((value) => `${tag[0]}:${value}`)];
    if (search) return [this.#byWord, search.tokens.slice(0, 1)];
    return kinds ? [this.#byKind, kinds] : [this.#byProtocol, protocols];
  }

  #countPrefixes({ prefixLengths = [] }: Filter, change: number): void {
    for (const length of prefixLengths) {
      const count = (this.#prefixLengths.get(length) ?? 0) + change;
      if (count > 0) this.#prefixLengths.set(length, count);
      else this.#prefixLengths.delete(length);
    }
  }
}
