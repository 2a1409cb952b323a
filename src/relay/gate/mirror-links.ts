// From a mirror to its original, whichever relay's bridge made it.
import { LRUCache } from 'lru-cache';
import { claimedOriginalOf, type Original } from '../../event/copies.js';
import { deletionTargets, NOSTR_DELETION_KIND } from '../../event/deletion.js';
import { authorsOf, tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { anyMatch, type Link, type Shelf, StandIn, storedMatches, taggedMatches } from './links.js';

const PROFILE_KIND = 0;
const DELETIONS = { protocols: ['nostr'], kinds: new Set([NOSTR_DELETION_KIND]) } as const;
/** Of the originals that one lookup keeps whole. Small mirrors could otherwise name a gigabyte of them. */
const MAX_ORIGINAL_BYTES = 32 * 1024 * 1024;
const MAX_KNOWN_KEYS = 10_000;

type Claim = readonly [mirror: EventRecord, original: Original];

/** The named value that is set before this store's bridge first signs with a key. */
export function mirrorKeyState(pubkey: string): string {
  return `bridge.key.${pubkey}`;
}

export class MirrorLinks {
  readonly #ownKeys = new LRUCache<string, boolean>({ max: MAX_KNOWN_KEYS });

  constructor(private readonly store: Shelf) {}

  /** `gone` is for an original that was here, or that its author has deleted. */
  async of(events: readonly EventRecord[], now: number): Promise<Map<EventRecord, Link[] | 'gone'>> {
    const claims = events.flatMap((event): Claim[] => {
      const original = claimedOriginalOf(event);
      return original ? [[event, original]] : [];
    });
    const links = new Map<EventRecord, Link[] | 'gone'>();
    const originals = await this.#originals(claims, now);
    const strangers: Claim[] = [];
    for (const [mirror, claimed] of claims) {
      const found = originals.get(claimed.protocol + claimed.id);
      const { id, protocol, author: pubkey = mirror.pubkey } = claimed;
      const source = typeof found === 'object' ? found : new StandIn(mirror, { id, protocol, pubkey: found ?? pubkey });
      links.set(mirror, [{ source }]);
      if (found !== undefined) continue;
      if (await this.isOwn(mirror)) links.set(mirror, 'gone');
      else if (protocol === 'nostr') strangers.push([mirror, claimed]);
    }
    for (const mirror of await this.#withdrawn(strangers)) links.set(mirror, 'gone');
    return links;
  }

  /** Each event, or past the limit only its author. */
  async #originals(claims: readonly Claim[], now: number): Promise<Map<string, EventRecord | string>> {
    const found = new Map<string, EventRecord | string>();
    if (claims.length === 0) return found;
    const protocols = [...new Set(claims.map(([, { protocol }]) => protocol))];
    let bytes = 0;
    for await (const event of storedMatches(
      this.store,
      { protocols, ids: new Set(claims.map(([, { id }]) => id)) },
      now,
    )) {
      bytes += event.size;
      found.set(event.protocol + event.id, bytes > MAX_ORIGINAL_BYTES ? event.pubkey : event);
    }
    return found;
  }

  async isOwn({ pubkey }: EventRecord): Promise<boolean> {
    const isOwn = this.#ownKeys.get(pubkey) ?? (await this.store.readState(mirrorKeyState(pubkey))) !== undefined;
    this.#ownKeys.set(pubkey, isOwn);
    return isOwn;
  }

  /** A mirror that does not name its author leaves doubt about whose request counts, so for that one anybody's does. */
  async #withdrawn(claims: readonly Claim[]): Promise<EventRecord[]> {
    if (claims.length === 0) return [];
    const [ids, crowded] = [new Set(claims.map(([, { id }]) => id)), new Set<string>()];
    const deleted = new Set<string>();
    const take = (request: EventRecord | undefined): void => {
      for (const id of (request && deletionTargets(request)?.ids) ?? [])
        if (ids.has(id)) deleted.add(id).add(id + request?.pubkey);
    };
    for await (const request of taggedMatches(this.store, DELETIONS, 'e', ids, crowded)) take(request);
    for (const [, { id, author }] of claims) {
      if (author && crowded.has(id) && !deleted.has(id + author))
        take(await anyMatch(this.store, { ...DELETIONS, ...authorsOf([author]), tags: tagged('e', [id]) }));
    }
    const ended = await this.#profilesEnded(
      claims.flatMap(([{ kind }, { author }]) => (kind === PROFILE_KIND && author) || []),
    );
    const isWithdrawn = ([{ kind, createdAt }, { id, author = '' }]: Claim): boolean =>
      deleted.has(id + author) || (kind === PROFILE_KIND && createdAt <= (ended.get(author) ?? -1n));
    return claims.filter(isWithdrawn).map(([mirror]) => mirror);
  }

  /** For each author, the time up to which their profiles have been replaced, or deleted by address. */
  async #profilesEnded(authors: readonly string[]): Promise<Map<string, bigint>> {
    const ended = new Map<string, bigint>();
    if (authors.length === 0) return ended;
    const { store } = this;
    const end = (author: string, until: bigint): void => {
      if (until > (ended.get(author) ?? -1n)) ended.set(author, until);
    };
    const profiles = { protocols: DELETIONS.protocols, ...authorsOf(authors), kinds: new Set([PROFILE_KIND]) };
    for await (const { pubkey, createdAt } of storedMatches(store, profiles)) end(pubkey, createdAt - 1n);
    const [addresses, crowded] = [new Map(authors.map((author) => [addressOf(author), author])), new Set<string>()];
    const take = (request: EventRecord | undefined): void => {
      if (request && deletionTargets(request)?.addresses.has(`nostr:${addressOf(request.pubkey)}`))
        end(request.pubkey, request.createdAt);
    };
    const theirs = { ...DELETIONS, ...authorsOf(authors) };
    for await (const request of taggedMatches(store, theirs, 'a', addresses.keys(), crowded)) take(request);
    for (const [address, author] of addresses) {
      if (crowded.has(address))
        take(await anyMatch(store, { ...DELETIONS, ...authorsOf([author]), tags: tagged('a', [address]) }));
    }
    return ended;
  }
}

function addressOf(author: string): string {
  return `${PROFILE_KIND}:${author}:`;
}
