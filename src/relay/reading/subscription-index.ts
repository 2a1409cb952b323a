import { type Filter, forEachTagValue, matches } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { searchedContent } from '../../event/search/content.js';

export interface Subscriber {
  readonly filters: readonly Filter[];
  /** Returns whether its client gets the event. */
  readonly offer: (event: EventRecord) => boolean;
}

interface Filed {
  readonly filter: Filter;
  readonly subscribers: Set<Subscriber>;
}

/** Most values are in one filter only, and a set for each would take several times their size. */
type Bucket = Filed | Set<Filed>;
type Shelf = Map<string | number, Bucket>;

/** Files each filter under its most telling field, so that a publish only looks at filters which may match it. */
export class SubscriptionIndex {
  readonly #filed = new Map<Filter, Filed>();
  readonly #byId: Shelf = new Map();
  readonly #byAuthor: Shelf = new Map();
  /** A shelf for each tag's name. */
  readonly #byTag = new Map<string, Shelf>();
  readonly #byWord: Shelf = new Map();
  readonly #byKind: Shelf = new Map();
  readonly #byProtocol: Shelf = new Map();
  /** How many filters use each length of author prefix. */
  readonly #prefixLengths = new Map<number, number>();

  add(subscriber: Subscriber): void {
    for (const filter of subscriber.filters)
      (this.#filed.get(filter) ?? this.#file(filter)).subscribers.add(subscriber);
  }

  remove(subscriber: Subscriber): void {
    for (const filter of subscriber.filters) {
      const filed = this.#filed.get(filter);
      if (filed?.subscribers.delete(subscriber) && filed.subscribers.size === 0) this.#unfile(filed);
    }
  }

  match(event: EventRecord): Set<Subscriber> {
    const found = new Set<Subscriber>();
    // An event with many tags can lead to one filter many times over.
    let tried: Set<Filter> | undefined;
    const test = ({ filter, subscribers }: Filed): void => {
      if (tried?.has(filter)) return;
      tried?.add(filter);
      if (matches(filter, event)) for (const subscriber of subscribers) found.add(subscriber);
    };
    const visit = (bucket: Bucket | undefined): void => {
      if (bucket instanceof Set) for (const filed of bucket) test(filed);
      else if (bucket) test(bucket);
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
      forEachTagValue(event, (key, value) => visit(this.#byTag.get(key)?.get(value)));
    }
    return found;
  }

  #file(filter: Filter): Filed {
    const filed = { filter, subscribers: new Set<Subscriber>() };
    this.#filed.set(filter, filed);
    this.#countPrefixes(filter, 1);
    const [shelf, keys] = this.#placeOf(filter);
    for (const key of keys) {
      const bucket = shelf.get(key);
      if (bucket instanceof Set) bucket.add(filed);
      else shelf.set(key, bucket ? new Set([bucket, filed]) : filed);
    }
    return filed;
  }

  #unfile(filed: Filed): void {
    this.#filed.delete(filed.filter);
    this.#countPrefixes(filed.filter, -1);
    const [shelf, keys, tagName] = this.#placeOf(filed.filter);
    for (const key of keys) {
      const bucket = shelf.get(key);
      if (bucket === filed) shelf.delete(key);
      else if (bucket instanceof Set && bucket.delete(filed) && bucket.size <= 1) {
        const [last] = bucket;
        if (last) shelf.set(key, last);
        else shelf.delete(key);
      }
    }
    if (tagName !== undefined && shelf.size === 0) this.#byTag.delete(tagName);
  }

  #placeOf({
    ids,
    authors,
    tags,
    search,
    kinds,
    protocols,
  }: Filter): [shelf: Shelf, keys: Iterable<string | number>, tagName?: string] {
    if (ids) return [this.#byId, ids];
    const [tag] = [...(tags ?? [])].sort(([, a], [, b]) => a.size - b.size);
    if (authors && (!tag || authors.size <= tag[1].size)) return [this.#byAuthor, authors];
    if (tag) {
      const [name, values] = tag;
      if (!this.#byTag.has(name)) this.#byTag.set(name, new Map());
      return [this.#byTag.get(name) as Shelf, values, name];
    }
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
