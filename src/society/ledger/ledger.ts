import { ANP2_OVERWRITTEN_KINDS } from '../../event/anp2/rules.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import type { Authorities } from '../authorities.js';
import { citedBy, contentOf, idsIn, namesIn } from '../content.js';
import { ACT_KINDS, KIND, MOTION_KINDS } from '../kinds.js';
import { ActiveDays, type Activity, noteActivity } from './activity.js';
import { type Act, actOf } from './acts.js';
import { Beacons } from './beacons.js';
import { append, type Entry, valueIn } from './entry.js';
import { Flags } from './flags.js';
import { Lineage } from './lineage.js';
import { Motions, sideOf } from './motions.js';
import { Revocations } from './revocations.js';
import { Versions } from './versions.js';
import { Votes } from './votes.js';

/** What the operator lays down, and the clock. */
export interface Charter {
  readonly seeds: ReadonlySet<string>;
  readonly authorities: Authorities | undefined;
  readonly preferredBranch: string;
  /** Whole seconds. */
  readonly now: () => number;
}

export interface Follow extends Entry {
  readonly agents: ReadonlySet<string>;
  readonly topics: readonly string[];
}

/** The facts of ANP2's log that the store's indexes cannot find. They are the same whatever the order of arrival. */
export class Ledger {
  readonly agents: Map<string, Activity> = new Map();
  readonly rooms: Map<string, Activity> = new Map();
  readonly countByKind: Map<number, number> = new Map();
  readonly activeDays: ActiveDays = new ActiveDays();
  readonly revocations: Revocations = new Revocations();
  readonly versions: Versions = new Versions();
  readonly lineage: Lineage = new Lineage();
  readonly flags: Flags = new Flags();
  readonly motions: Motions = new Motions();
  readonly votes: Votes;
  readonly beacons: Beacons;
  /** By author. */
  readonly follows: Map<string, Follow[]> = new Map();
  readonly acts: Map<string, Act[]> = new Map();
  /** By the agent that is or was followed. */
  readonly followers: Map<string, Set<string>> = new Map();
  /** By the event that is cited. */
  readonly citations: Map<string, Entry[]> = new Map();

  constructor(readonly charter: Charter) {
    this.votes = new Votes(charter.seeds);
    this.beacons = new Beacons(charter.now);
  }

  /** Returns whether its author had signed nothing else on that day. */
  add(event: EventRecord): boolean {
    const { kind } = event;
    const at = nsToSeconds(event.createdAt);
    const entry = { id: event.id, author: noteActivity(this.agents, event.pubkey, at).name, at };
    this.countByKind.set(kind, (this.countByKind.get(kind) ?? 0) + 1);
    for (const room of namesIn(event, 't')) noteActivity(this.rooms, room, at);
    this.lineage.add(entry, event);
    if (ANP2_OVERWRITTEN_KINDS.has(kind)) this.versions.add(entry, event);
    else if (kind === KIND.reply) this.#addReply(entry, event);
    else if (kind === KIND.claim) for (const source of citedBy(event)) append(this.citations, source, entry);
    else if (kind === KIND.vote) this.#addVote(entry, event);
    else if (kind === KIND.flag) this.flags.add(entry, event);
    else if (kind === KIND.follow) this.#addFollow(entry, event);
    else if (kind === KIND.revoke) this.revocations.add(entry, idsIn(event, 'e'));
    else if (kind === KIND.beacon) this.beacons.add(entry, event);
    else if (MOTION_KINDS.has(kind)) this.motions.add(entry, event);
    else if (ACT_KINDS.has(kind) && this.charter.authorities) {
      append(this.acts, entry.author, actOf(entry, event, this.charter.authorities));
    }
    return this.activeDays.add(entry.author, at);
  }

  #addReply(entry: Entry, event: EventRecord): void {
    const supports = sideOf(event);
    if (supports !== undefined) for (const id of idsIn(event, 'e')) this.motions.addStance({ ...entry, supports }, id);
  }

  #addVote({ id, author, at }: Entry, event: EventRecord): void {
    const { score } = contentOf(event);
    if (typeof score !== 'number' || Math.abs(score) > 1) return;
    const vote = { id, author, at, score };
    for (const target of idsIn(event, 'p')) this.votes.add(vote, this.agents.get(target)?.name ?? target);
  }

  #addFollow(entry: Entry, event: EventRecord): void {
    const agents = new Set(idsIn(event, 'p'));
    append(this.follows, entry.author, { ...entry, agents, topics: namesIn(event, 't', Infinity) });
    for (const agent of agents) valueIn(this.followers, agent, () => new Set()).add(entry.author);
  }
}
