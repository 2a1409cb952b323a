// Checkpoints, rollbacks, bans and improvement proposals, and who is for or against each.
import { signersOf } from '../../event/anp2/cosign.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { contentOf, idsIn, nameOrNull } from '../content.js';
import { KIND } from '../kinds.js';
import { append, appendVersion, DAY, dayOf, type Entry, valueIn } from './entry.js';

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

const NO_STANCES: ReadonlyMap<string, Stance[]> = new Map();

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

function placeAfter(oldestFirst: readonly Entry[], at: number): number {
  let [low, high] = [0, oldestFirst.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((oldestFirst[middle] as Entry).at <= at) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Motions {
  readonly byId: Map<string, Motion> = new Map();
  /** The motions that may be decided on each day. */
  readonly byDay: Map<number, Set<string>> = new Map();
  readonly #byKind = new Map<number, Motion[]>();
  readonly #checkpointsByName = new Map<string, Motion[]>();
  /** The proposals of one author with one number, oldest first. */
  readonly #revisions = new Map<string, Motion[]>();
  readonly #stances = new Map<string, Map<string, Stance[]>>();

  add(entry: Entry, event: EventRecord): void {
    const motion = motionOf(entry, event);
    this.byId.set(motion.id, motion);
    append(this.#byKind, motion.kind, motion);
    if (motion.kind === KIND.checkpoint && motion.name !== null) append(this.#checkpointsByName, motion.name, motion);
    if (motion.kind === KIND.proposal && motion.name !== null)
      appendVersion(this.#revisions, `${motion.author} ${motion.name}`, motion);
    this.#mark(motion.id, earliestDecision(motion));
    for (const author of signersOf(event)) this.addStance({ ...entry, author, supports: true }, motion.id);
  }

  /** The motion may arrive later. */
  addStance(stance: Stance, id: string): void {
    appendVersion(
      valueIn(this.#stances, id, () => new Map()),
      stance.author,
      stance,
    );
    this.#mark(id, stance.at);
  }

  ofKind(kind: number): readonly Motion[] {
    return this.#byKind.get(kind) ?? [];
  }

  checkpointsNamed(name: string | null): readonly Motion[] {
    return (name !== null && this.#checkpointsByName.get(name)) || [];
  }

  /** With the latest last. A proposal without a number has none. */
  revisionsOf({ author, name }: Motion): readonly Motion[] {
    return (name !== null && this.#revisions.get(`${author} ${name}`)) || [];
  }

  /** The first that is dated after it. */
  successorOf(proposal: Motion): Motion | undefined {
    const revisions = this.revisionsOf(proposal);
    return revisions[placeAfter(revisions, proposal.at)];
  }

  /** The ids of the proposals that this one is the first to take the place of. */
  revisedBy(id: string): string[] {
    const proposal = this.byId.get(id) as Motion;
    const revisions = this.revisionsOf(proposal);
    const end = placeAfter(revisions, proposal.at - 1);
    return revisions.slice(placeAfter(revisions, (revisions[end - 1]?.at ?? 0) - 1), end).map((earlier) => earlier.id);
  }

  /** Each agent's, with the winner last. */
  stancesOn(id: string): ReadonlyMap<string, readonly Stance[]> {
    return this.#stances.get(id) ?? NO_STANCES;
  }

  #mark(id: string, at: number): void {
    valueIn(this.byDay, dayOf(at), () => new Set()).add(id);
  }
}
