// §6. The spec's formula gives nobody weight until somebody has it, so weight flows from the operator's seeds.
import { DAY } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';
import { MAX_AGENTS } from '../ledger/votes.js';
import type { Rulings } from './rulings.js';

/** Of its weight, an agent that is no seed hands on at most this. So with any number of keys it can at most double it. */
const PASSED_ON = 0.5;
/** Each round at least halves the error. */
export const ROUNDS = 24;
const [GRACE_DAYS, HALF_LIFE_DAYS] = [7, 90];
/** With less, an agent is not counted among the trusted, whose number sets thresholds that specks must not move. */
const MEMBER_WEIGHT = 0.25;
const VOTES_PER_STEP = 500;
/** Of the votes that count, a weighing takes this many, the nearest to the seeds first. */
const MAX_VOTES = 5_000_000;
const ACTIVE_DAYS = 30;
/** §7. */
const [LEAST_HIDE_THRESHOLD, HIDE_THRESHOLD_PER_AGENT] = [3, 0.001];

/** Sums of such numbers are exact, so the order in which they are added cannot break a tie. */
export function exact(value: number): number {
  return Math.round(value * 2 ** 32) / 2 ** 32;
}

interface Node {
  readonly agent: string;
  readonly isSeed: boolean;
  readonly idleDays: number;
  readonly decay: number;
  damping: number;
  score: number;
  nextScore: number;
  /** The weight before decay. */
  authority: number;
  readonly targets: Node[];
  readonly scores: number[];
}

function weightOf({ authority, decay }: Weighed): number {
  return exact(authority * decay);
}

type Weighed = Omit<Node, 'nextScore' | 'targets' | 'scores'>;

export interface SavedStanding {
  readonly day: number;
  readonly nodes: readonly [string, boolean, number, number, number, number, number][];
  readonly sums: readonly number[] | undefined;
}

/** Everyone's trust on one day. */
export class Standing {
  readonly total: number;
  readonly hideThreshold: number;
  /** The seeds, and whoever else is within that share of the trusted. Agents that tie at the edge are left out. */
  readonly topPercent: ReadonlySet<string>;
  readonly topFivePercent: ReadonlySet<string>;
  readonly #seedCount: number;
  /** Of all but the seeds, lowest first. */
  readonly #scores: Float64Array;

  constructor(
    readonly day: number,
    private readonly seeded: boolean,
    private readonly nodes: ReadonlyMap<string, Weighed> = new Map(),
    /** With no seeds nobody has a node, and these are the sums of the votes on each agent. */
    sums?: Float64Array,
  ) {
    const all = [...nodes.values()];
    const members = all.filter((node) => (node.isSeed && node.authority > 0) || weightOf(node) >= MEMBER_WEIGHT);
    const active = members.filter(({ idleDays }) => idleDays <= ACTIVE_DAYS).length;
    this.total = all.reduce((sum, node) => sum + weightOf(node), 0);
    this.hideThreshold = Math.max(LEAST_HIDE_THRESHOLD, active * HIDE_THRESHOLD_PER_AGENT);
    this.#scores = (sums ?? new Float64Array(all.filter(({ isSeed }) => !isSeed).map(({ score }) => score))).sort();
    this.#seedCount = all.filter(({ isSeed }) => isSeed).length;
    const others = new Float64Array(members.filter(({ isSeed }) => !isSeed).map(({ score }) => score)).sort();
    const top = (percent: number): Set<string> => {
      const room = Math.max(0, Math.ceil((members.length * percent) / 100) - (members.length - others.length));
      const bestOutside = others.at(-room - 1) ?? 0;
      return new Set(members.filter(({ isSeed, score }) => isSeed || score > bestOutside).map(({ agent }) => agent));
    };
    [this.topPercent, this.topFivePercent] = [top(1), top(5)];
  }

  static from({ day, nodes, sums }: SavedStanding): Standing {
    const weighed = nodes.map(([agent, isSeed, idleDays, decay, damping, score, authority]): [string, Weighed] => [
      agent,
      { agent, isSeed, idleDays, decay, damping, score, authority },
    ]);
    return new Standing(day, !sums, new Map(weighed), sums && Float64Array.from(sums));
  }

  get saved(): SavedStanding {
    return {
      day: this.day,
      nodes: Array.from(this.nodes.values(), (n) => [
        n.agent,
        n.isSeed,
        n.idleDays,
        n.decay,
        n.damping,
        n.score,
        n.authority,
      ]),
      // Ranks below these are a little off until the first weighing.
      sums: this.seeded ? undefined : [...this.#scores.subarray(-MAX_AGENTS)],
    };
  }

  weightOf(agent: string): number {
    const node = this.nodes.get(agent);
    return node ? weightOf(node) : 0;
  }

  /** What a flag weighs: its author was not idle when it signed it. */
  authorityOf(agent: string): number {
    return exact(this.nodes.get(agent)?.authority ?? 0);
  }

  /** What the agent's votes are multiplied by. With no seeds they are simply added up. */
  reachOf(agent: string): number {
    return this.seeded ? this.weightOf(agent) * (this.nodes.get(agent)?.damping ?? 0) : 1;
  }

  /** Empty with no seeds. */
  get reaches(): [agent: string, reach: number][] {
    return Array.from(this.nodes.keys(), (agent) => [agent, this.reachOf(agent)]);
  }

  /** From 1, which the seeds share. `sum` is that of the votes on the agent, which decides where there are no seeds. */
  rankOf(agent: string, sum: number): number {
    const node = this.nodes.get(agent);
    if (node?.isSeed) return 1;
    const own = this.seeded ? (node?.score ?? 0) : sum;
    return this.#seedCount + this.#scores.length - this.#scores.findLastIndex((score) => score <= own);
  }
}

/** Anyone can vote on any number of keys, so nothing is kept of an agent here but one number. */
function* addUp({ votes }: Ledger, rulings: Rulings, day: number): Generator<void, Standing> {
  let [sums, count, target] = [new Float64Array(1024), 0, ''];
  for (const page of votes.pages()) {
    for (const vote of rulings.votesThatCount(page)) {
      if (vote.score === 0) continue;
      if (vote.target !== target && ++count > sums.length) {
        const grown = new Float64Array(2 * sums.length);
        grown.set(sums);
        sums = grown;
      }
      target = vote.target;
      sums[count - 1] = (sums[count - 1] as number) + exact(vote.score);
    }
    yield;
  }
  return new Standing(day, false, new Map(), sums.slice(0, count));
}

/** Works out the standing at the end of a day. It yields often, so that the caller can let other work in. */
export function* weigh(ledger: Ledger, rulings: Rulings, day: number, isToday: boolean): Generator<void, Standing> {
  const [{ votes, activeDays }, { seeds }] = [ledger, ledger.charter];
  if (seeds.size === 0) return yield* addUp(ledger, rulings, day);
  const nodes = new Map<string, Node>();
  const nodeOf = (agent: string): Node => {
    let node = nodes.get(agent);
    if (node) return node;
    const lastActive = activeDays.lastOf(agent, isToday ? Infinity : day);
    const idleDays = day - (lastActive ?? day);
    const decay = rulings.bans.has(agent) ? 0 : 0.5 ** (Math.max(0, idleDays - GRACE_DAYS) / HALF_LIFE_DAYS);
    const isSeed = seeds.has(agent);
    const authority = isSeed && decay > 0 ? 1 : 0;
    node = { agent, isSeed, idleDays, decay, damping: 1, score: 0, nextScore: 0, authority, targets: [], scores: [] };
    nodes.set(agent, node);
    return node;
  };

  const asOf = isToday ? Infinity : (day + 1) * DAY - 1;
  const voters: Node[] = [];
  // It grows while it is walked, so keys that no vote in force leads to cost nothing.
  const reached = new Set([...seeds].sort());
  let [steps, weighed] = [0, 0];
  for (const agent of reached) {
    const voter = nodeOf(agent);
    let spent = 0;
    const { targets, numbers } = votes.ballotsOf(agent);
    let decided = '';
    for (const [i, target] of targets.entries()) {
      const [at, score, revokedAt] = [numbers[3 * i], numbers[3 * i + 1], numbers[3 * i + 2]] as [
        number,
        number,
        number,
      ];
      if (++steps % VOTES_PER_STEP === 0) yield;
      const stands = at <= asOf && (revokedAt < 0 || revokedAt > asOf);
      if (target === decided || !stands || rulings.voids({ author: agent, at })) continue;
      decided = target;
      if (!score || (nodes.size >= MAX_AGENTS && !nodes.has(target)) || ++weighed > MAX_VOTES) continue;
      if (score > 0) reached.add(target);
      voter.targets.push(nodeOf(target));
      voter.scores.push(score);
      spent += exact(Math.abs(score));
    }
    if (!voter.isSeed) voter.damping = PASSED_ON / Math.max(1, spent);
    if (voter.targets.length > 0) voters.push(voter);
  }

  for (let round = 0; round < ROUNDS; round++) {
    for (const voter of voters) {
      const { targets, scores } = voter;
      const reach = weightOf(voter) * voter.damping;
      for (let i = 0; reach > 0 && i < targets.length; i++)
        (targets[i] as Node).nextScore += exact(reach * (scores[i] as number));
      steps += targets.length;
      if (steps < 20 * VOTES_PER_STEP) continue;
      steps = 0;
      yield;
    }
    for (const node of nodes.values()) {
      [node.score, node.nextScore] = [node.nextScore, 0];
      if (!node.isSeed && node.decay > 0) node.authority = Math.log1p(Math.max(0, node.score));
    }
    yield;
  }
  for (const { targets, scores } of voters) targets.length = scores.length = 0;
  return new Standing(day, true, nodes);
}
