// Checkpoints, rollbacks, bans and improvement proposals, and who is for or against each.

import { LRUCache } from 'lru-cache';
import { signersOf } from '../../event/anp2/cosign.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import type { Database } from '../../files/sqlite/database.js';
import { contentOf, idsIn, nameOrNull } from '../content.js';
import { KIND } from '../kinds.js';
import { DAY, type Entry } from './entry.js';
import { byAuthor, type Fact, Facts, MAX_FACTS, named, numbered, SORT, type StoredEntry, taken } from './facts.js';

/** §14.3. */
export const DISCUSSION_SECONDS = 14 * DAY;

export interface Motion extends Entry {
  readonly kind: number;
  /** A checkpoint's own id, the one that a rollback aims at, or a proposal's number. */
  readonly name: string | null;
  /** The agents of a ban, or the checkpoint events of a rollback. */
  readonly targets: readonly string[];
  /** A checkpoint's time. One that lies after the checkpoint itself is none. */
  readonly asOf: number | undefined;
  /** A proposal's own word on its status. */
  readonly declared: string | null;
  /** Whether a proposal has a reference implementation (§14.4), or a checkpoint a time. */
  readonly complete: boolean;
  /** Whether a proposal adds to the registry (§14.5). */
  readonly registers: boolean;
}

export interface Stance extends Entry {
  readonly supports: boolean;
}

/** About 4 MB of motions, each of which may name thousands of agents. */
const MAX_CACHED_TARGETS = 50_000;

/** A reply takes a side only if it says so: most are discussion. */
export function sideOf(event: EventRecord): boolean | undefined {
  const tagged = firstTagValue(event.tags, 'support');
  return tagged === 'true' ? true : tagged === 'false' ? false : undefined;
}

function motionOf(entry: Entry, event: EventRecord): Motion {
  const { kind } = event;
  const content = contentOf(event);
  const { as_of: time, reference_impl: implementation } = content;
  const asOf =
    Number.isSafeInteger(time) && (time as number) >= 0 && (time as number) <= entry.at ? (time as number) : undefined;
  return {
    ...entry,
    kind,
    name: nameOrNull(
      content[kind === KIND.checkpoint ? 'checkpoint_id' : kind === KIND.rollback ? 'target_checkpoint' : 'pip_number'],
    ),
    targets: idsIn(event, kind === KIND.ban ? 'p' : 'e'),
    asOf: kind === KIND.checkpoint ? asOf : undefined,
    declared: nameOrNull(firstTagValue(event.tags, 'status')),
    complete:
      kind === KIND.proposal
        ? typeof implementation === 'string' && implementation.trim() !== ''
        : kind !== KIND.checkpoint || asOf !== undefined,
    registers: content.schemas !== undefined || content.vocab !== undefined,
  };
}

export function earliestDecision({ kind, at }: Motion): number {
  return kind === KIND.proposal ? at + DISCUSSION_SECONDS : at;
}

export class Motions {
  readonly #motions: Facts<Motion>;
  readonly #byKind: Facts;
  readonly #checkpointsByName: Facts;
  /** The proposals of one author with one number. */
  readonly #revisions: Facts;
  readonly #stancesOn: Facts<boolean>;
  readonly #stancesBy: Facts;
  readonly #cache = new LRUCache<string, Motion>({
    maxSize: MAX_CACHED_TARGETS,
    sizeCalculation: ({ targets }) => 25 + targets.length,
  });

  constructor(db: Database) {
    this.#motions = new Facts(db, SORT.motion);
    this.#byKind = new Facts(db, SORT.motionOfKind);
    this.#checkpointsByName = new Facts(db, SORT.checkpointName);
    this.#revisions = new Facts(db, SORT.revision);
    this.#stancesOn = new Facts(db, SORT.stanceOn);
    this.#stancesBy = new Facts(db, SORT.stanceBy);
  }

  get isEmpty(): boolean {
    return this.#motions.isEmpty;
  }

  add(entry: StoredEntry, event: EventRecord): void {
    const motion = motionOf(entry, event);
    const { id, kind, name, author } = motion;
    this.#motions.add(id, '', entry, motion);
    this.#byKind.add(numbered(kind), '', entry);
    if (kind === KIND.checkpoint && name !== null) this.#checkpointsByName.add(named(name), '', entry);
    if (kind === KIND.proposal && name !== null) this.#revisions.add(author, named(name), entry);
    for (const signer of signersOf(event)) this.addStance({ ...entry, author: signer }, id, true);
  }

  /** The motion may arrive later. */
  addStance(entry: StoredEntry, id: string, supports: boolean): void {
    this.#stancesOn.add(id, entry.author, entry, supports);
    this.#stancesBy.add(entry.author, id, entry);
  }

  forget(id: string): void {
    this.#cache.delete(id);
  }

  byId(id: string): Motion | undefined {
    const motion = this.#cache.get(id) ?? taken(this.#motions.scan(id, ''), 1)[0]?.value;
    if (motion) this.#cache.set(id, motion);
    return motion;
  }

  /** Newest first, of those signed between the two times. */
  idsOfKind(kind: number, most = MAX_FACTS, since = 0, until = Number.MAX_SAFE_INTEGER): string[] {
    return taken(this.#byKind.between(numbered(kind), since, until), Math.min(most, MAX_FACTS)).map(({ id }) => id);
  }

  checkpointsNamed(name: string | null, fits: (id: string) => boolean): string[] {
    const all = name === null ? [] : this.#checkpointsByName.scan(named(name), '');
    return taken(all, MAX_FACTS, ({ id }) => fits(id)).map(({ id }) => id);
  }

  latestRevisionOf(proposal: Motion): Motion | undefined {
    return this.byId(taken(this.#revisionsOf(proposal), 1)[0]?.id ?? '');
  }

  /** The time of the first revision that is dated after it, or Infinity. */
  revisedAt(proposal: Motion): number {
    let first = Infinity;
    for (const { at } of this.#revisionsOf(proposal)) {
      if (at <= proposal.at) break;
      first = at;
    }
    return first;
  }

  /** The ids of the proposals that this one is the first to take the place of. */
  revisedBy(id: string): string[] {
    const proposal = this.byId(id) as Motion;
    const earlier: Entry[] = [];
    for (const revision of this.#revisionsOf(proposal)) {
      if (revision.at < (earlier[0]?.at ?? 0)) break;
      if (revision.at < proposal.at) earlier.push(revision);
    }
    return earlier.map((revision) => revision.id);
  }

  /** Each agent's together, with the winner first. The value says whether it supports. */
  scanStances(id: string): Iterable<Fact<boolean>> {
    return this.#stancesOn.scan(id);
  }

  /** Those of each agent that counts, with the winner last. */
  stancesOn(id: string, counts: (agent: string) => boolean): Map<string, Stance[]> {
    const facts = taken(this.scanStances(id), MAX_FACTS, ({ author }) => counts(author));
    return byAuthor(facts.map(({ value, ...entry }) => ({ ...entry, supports: value })));
  }

  /** The item is the motion's id. */
  stancesBy(agent: string): Fact[] {
    return taken(this.#stancesBy.scan(agent));
  }

  /** With the latest first. A proposal without a number has none. */
  #revisionsOf({ author, name }: Motion): Iterable<Entry> {
    return name === null ? [] : this.#revisions.scan(author, named(name));
  }
}
