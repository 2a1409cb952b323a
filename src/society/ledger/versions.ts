// Profiles, capabilities and funding addresses, of which an agent's latest counts.

import { LRUCache } from 'lru-cache';
import { isObject } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';
import type { Database } from '../../files/sqlite/database.js';
import { contentOf, isName, MAX_NAMES, namesIn } from '../content.js';
import { KIND } from '../kinds.js';
import { Facts, numbered, SORT, type StoredEntry, taken } from './facts.js';
import { branchesOf, type Placed } from './placement.js';
import type { Revocations } from './revocations.js';

const MAX_CACHED_AGENTS = 20_000;

/** §12.8. */
export type Discoverability = 'public' | 'topic_only' | 'invite_only';

interface Said extends Pick<Placed, 'branches'> {
  readonly capabilities?: readonly string[] | undefined;
  readonly discoverability?: Discoverability | undefined;
}

export interface Version extends StoredEntry, Placed, Said {}

/** Named by `cap` tags, or in the content (§4.5). */
export function declaredIn(event: EventRecord): string[] | undefined {
  if (event.kind !== KIND.capability) return undefined;
  const listed = [contentOf(event).capabilities].flat().map((item) => (isObject(item) ? item.name : undefined));
  return [...new Set([...listed.filter(isName), ...namesIn(event, 'cap')])].slice(0, MAX_NAMES);
}

/** Undefined for all but a profile that asks to be less than public. */
export function discoverabilityIn(event: EventRecord): Discoverability | undefined {
  const asked = event.kind === KIND.profile ? contentOf(event).discoverability : undefined;
  return asked === 'topic_only' || asked === 'invite_only' ? asked : undefined;
}

export class Versions {
  readonly #versions: Facts<Said>;
  readonly #shy: Facts;
  readonly #declarers: Facts;
  readonly #discoverabilities = new LRUCache<string, Discoverability>({ max: MAX_CACHED_AGENTS });

  constructor(
    db: Database,
    private readonly revocations: Revocations,
  ) {
    this.#versions = new Facts(db, SORT.version);
    this.#shy = new Facts(db, SORT.shy);
    this.#declarers = new Facts(db, SORT.declarer);
  }

  add(entry: StoredEntry, event: EventRecord): void {
    const [discoverability, capabilities] = [discoverabilityIn(event), declaredIn(event)];
    if (discoverability) this.#shy.add(entry.author, '', entry);
    if (capabilities) this.#declarers.add('', entry.author, entry);
    this.#versions.add(entry.author, numbered(event.kind), entry, {
      branches: branchesOf(event),
      discoverability,
      capabilities,
    });
    this.forget(entry.author);
  }

  forget(agent: string): void {
    this.#discoverabilities.delete(agent);
  }

  /** The latest `most` for which `fits` holds, the winner first. */
  of(agent: string, kind: number, most: number, fits?: (version: Version) => boolean): Version[] {
    return taken(this.#scan(agent, kind), most, fits);
  }

  /** Whether the agent ever asked to be less than public. */
  isShy(agent: string): boolean {
    return this.#shy.has(agent);
  }

  /** The profile that says who may read an agent that ever asked to be less than public. */
  decidingProfileOf(agent: string): Version | undefined {
    return this.isShy(agent) ? this.of(agent, KIND.profile, 1, (each) => this.revocations.stands(each))[0] : undefined;
  }

  /** By its latest profile on any branch, and whatever time is asked about: nobody is exposed by another's choice of view. */
  discoverabilityOf(agent: string): Discoverability {
    if (this.#shy.isEmpty) return 'public';
    let found = this.#discoverabilities.get(agent);
    if (found) return found;
    found = this.decidingProfileOf(agent)?.discoverability ?? 'public';
    this.#discoverabilities.set(agent, found);
    return found;
  }

  /** The agents that ever declared capabilities. */
  get declarers(): Iterable<string> {
    return this.#declarers.items('');
  }

  *#scan(agent: string, kind: number): Generator<Version> {
    for (const { id, author, at, seq, value } of this.#versions.scan(agent, numbered(kind)))
      yield { id, author, at, seq, kind, ...value };
  }
}
