// Hands a durable group's events to this node's members. Each round records what they have settled and claims as many
// events as they have room for, in one change of the group's state, and only then reads those events and sends them.
import { quoted, RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Core } from '../core.js';
import type { JobOutcome } from '../stats.js';
import { bury, type GroupState, noteReader, unbury } from './group-state.js';
import type { Ledger } from './ledger.js';
import { Lookahead, readNumbered } from './lookahead.js';
import { clientOf, credentialsOf } from './member.js';
import type { Nodes } from './nodes.js';
import { RECONSIDER_MS, Takers } from './takers.js';
import type { Claim, Employer, Worker } from './worker.js';

const MAX_CLAIMS_PER_ROUND = 256;
const RETRY_ROUND_MS = 1000;
/** A relay that is alone has no name. */
const ALONE = '';

type Change = (state: GroupState) => void;

interface Round {
  readonly state: GroupState;
  readonly claims: Claim[];
  readonly place: number;
  readonly nextDueAt: number;
}

export interface Workplace {
  readonly core: Core;
  readonly nodes: Nodes | undefined;
  readonly ledger: Ledger<GroupState | undefined>;
  /** Called after each round. */
  changed(): void;
}

export function noSuchGroup(name: string): RelayError {
  return new RelayError('subscription_not_found', `there is no durable group ${quoted(name)}`);
}

export function deadRefusal({ name, deadCount }: GroupState, { limits }: Core): RelayError | undefined {
  if (deadCount < limits.maxDeadEvents) return undefined;
  return new RelayError('too_large', `the group ${quoted(name)} has ${deadCount} dead events: revive or discard them`);
}

export class Dispatcher implements Employer {
  readonly #takers = new Takers();
  readonly workers: Set<Worker> = this.#takers.all;
  /** As of the last round. */
  state: GroupState;
  readonly #core: Core;
  readonly #lookahead: Lookahead;
  #changes: Change[] = [];
  /** What this node has claimed. Anything else under its name is from an earlier run, or a write that seemed to fail. */
  readonly #claimed = new Set<number>();
  #isFirstRound = true;
  #isDue = false;
  #running: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(
    private readonly workplace: Workplace,
    state: GroupState,
    readonly filters: readonly Filter[],
  ) {
    this.state = state;
    this.#core = workplace.core;
    this.#lookahead = new Lookahead(this.#core, filters, () => this.#room() > 0 && this.wake());
    this.#lookahead.pass(state.place);
    this.#core.subscriptions.add(this.#lookahead);
  }

  get isClosing(): boolean {
    return this.#core.stopping || this.#core.halted !== undefined;
  }

  /** It has no members, and nothing left to record. */
  get isIdle(): boolean {
    return this.workers.size === 0 && this.#changes.length === 0 && !this.#running;
  }

  add(worker: Worker): void {
    this.workers.add(worker);
    this.#takers.changed();
    this.touch([]);
  }

  retired(): void {
    this.#takers.changed();
    this.wake();
  }

  left(worker: Worker): void {
    this.workers.delete(worker);
    this.#takers.changed();
    this.touch([worker]);
  }

  /** Notes that the group is in use by these members, and how far the log has nothing for it. */
  touch(workers: Iterable<Worker> = this.workers): void {
    const { now, limits } = this.#core;
    const readers = Array.from(workers, ({ applicant }) => credentialsOf(applicant.line.client));
    this.#record((state) => {
      const { [this.#node]: _own, ...others } = state.members;
      state.members = this.workers.size > 0 ? { ...others, [this.#node]: this.workers.size } : others;
      for (const reader of readers) noteReader(state, reader, now(), limits.groupIdleMs);
      this.#takeNew(state, 0);
    });
  }

  done(seq: number): void {
    this.#count('done');
    this.#finish(seq);
  }

  retry(claim: Claim, delayMs: number, silent?: Worker): void {
    const dueAt = delayMs === 0 ? 0 : this.#core.now() + delayMs;
    this.#count('retried');
    if (silent) this.#takers.fellSilent(claim.seq, silent);
    this.#release(claim, (state) => state.waiting.set(claim.seq, { attempts: claim.attempt, dueAt }));
  }

  bury(claim: Claim): void {
    this.#count('dead');
    this.#takers.forget(claim.seq);
    this.#release(claim, (state) => bury(state, claim.seq));
  }

  wake(): void {
    this.#isDue = true;
    if (!this.#isStopped) this.#running ??= this.#run();
  }

  /** Resolves once what is known has been recorded, or that has failed. */
  async flush(): Promise<void> {
    this.wake();
    await this.#running;
  }

  stop(): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.#changes = [];
    clearTimeout(this.#timer);
    this.#core.subscriptions.remove(this.#lookahead);
  }

  expelAll(error: RelayError): void {
    for (const { applicant } of [...this.workers]) applicant.expel(error);
  }

  get #node(): string {
    return this.workplace.nodes?.own ?? ALONE;
  }

  #count(outcome: JobOutcome): void {
    this.#core.stats.jobs[outcome]++;
  }

  #record(change: Change): void {
    if (!this.#isStopped) this.#changes.push(change);
    this.wake();
  }

  /** Whoever holds it by now, and even if it has been given up. */
  #finish(seq: number): void {
    this.#takers.forget(seq);
    this.#record((state) => {
      const wasUnsettled = state.held.delete(seq) || state.waiting.delete(seq);
      if (!wasUnsettled && state.deadCount > 0) unbury(state, [seq]);
    });
  }

  #release({ seq, attempt }: Claim, then: Change): void {
    const node = this.#node;
    this.#record((state) => {
      const held = state.held.get(seq);
      if (held?.node !== node || held.attempt !== attempt) return;
      state.held.delete(seq);
      then(state);
    });
  }

  /** It was never sent, so it has not used up an attempt. */
  #putBack(claim: Claim): void {
    this.#release(claim, (state) => state.waiting.set(claim.seq, { attempts: claim.attempt - 1, dueAt: 0 }));
  }

  #room(): number {
    return this.isClosing ? 0 : this.#takers.room;
  }

  async #run(): Promise<void> {
    // Whatever else this turn brings shares the round.
    await undefined;
    try {
      while (this.#isDue && !this.#isStopped) {
        this.#isDue = false;
        await this.#round();
        this.workplace.changed();
      }
    } catch (error) {
      this.#core.report(error);
      this.#wakeIn(RETRY_ROUND_MS);
    }
    this.#running = undefined;
    this.workplace.changed();
  }

  async #round(): Promise<void> {
    const lookahead = this.#lookahead;
    if (lookahead.isSpent && this.#room() > 0) await lookahead.read();
    const changes = this.#changes.length;
    const { life, name } = this.state;
    const round = await this.workplace.ledger.update(({ value: state }) => {
      if (state?.life !== life) return undefined;
      for (const change of this.#changes.slice(0, changes)) change(state);
      return this.#claim(state);
    });
    if (!round) {
      this.stop();
      return this.expelAll(noSuchGroup(name));
    }
    const { state, claims, place, nextDueAt } = round;
    this.#changes.splice(0, changes);
    this.#isFirstRound = false;
    this.state = state;
    for (const seq of this.#claimed) if (state.held.get(seq)?.node !== this.#node) this.#claimed.delete(seq);
    if (this.workplace.nodes) for (const { seq } of claims) this.#claimed.add(seq);
    lookahead.pass(place);
    await this.#handOut(claims);
    const refusal = deadRefusal(state, this.#core);
    if (refusal) this.expelAll(refusal);
    const mayTakeMore = claims.length === MAX_CLAIMS_PER_ROUND || (lookahead.isSpent && this.#vacancies(state) > 0);
    if (mayTakeMore && this.#room() > 0) this.#isDue = true;
    else this.#wakeIn(Math.min(nextDueAt - this.#core.now(), this.#takers.isAnyAwaited ? RECONSIDER_MS : Infinity));
  }

  #wakeIn(ms: number): void {
    clearTimeout(this.#timer);
    if (ms !== Infinity && !this.#isStopped)
      this.#timer = setTimeout(() => this.wake(), Math.min(Math.max(ms, 1), RECONSIDER_MS)).unref();
  }

  #claim(state: GroupState): Round {
    const now = this.#core.now();
    this.#reclaim(state);
    this.#takers.reconsiderIfDue(state);
    const room = deadRefusal(state, this.#core) ? 0 : Math.min(this.#room(), MAX_CLAIMS_PER_ROUND);
    const due: number[] = [];
    let nextDueAt = Infinity;
    for (const [seq, { dueAt }] of room > 0 ? state.waiting : []) {
      if (dueAt > now) nextDueAt = Math.min(nextDueAt, dueAt);
      else if (this.#takers.mayTake(seq)) due.push(seq);
    }
    const again = due.sort((a, b) => a - b).slice(0, room);
    const fresh = room > again.length ? this.#takeNew(state, room - again.length) : [];
    const claims = [...again, ...fresh].map((seq) => ({ seq, attempt: (state.waiting.get(seq)?.attempts ?? 0) + 1 }));
    for (const { seq, attempt } of claims) {
      state.waiting.delete(seq);
      state.held.set(seq, { attempt, node: this.#node });
    }
    return { state, claims, place: state.place, nextDueAt };
  }

  /** Takes back what was held on nodes that have died, or here before a restart. */
  #reclaim(state: GroupState): void {
    const { nodes } = this.workplace;
    if (!nodes && !this.#isFirstRound) return;
    const isGone = (node: string): boolean => node !== this.#node && (nodes?.isGone(node) ?? true);
    for (const [seq, { attempt, node }] of state.held) {
      if (node === this.#node ? this.#claimed.has(seq) : !isGone(node)) continue;
      state.held.delete(seq);
      state.waiting.set(seq, { attempts: attempt, dueAt: 0 });
    }
    for (const node of Object.keys(state.members)) if (isGone(node)) delete state.members[node];
  }

  #vacancies({ held, waiting }: GroupState): number {
    return Math.max(0, this.#core.limits.maxUnsettledEvents - held.size - waiting.size);
  }

  #takeNew(state: GroupState, count: number): number[] {
    const { seqs, isAll } = this.#lookahead.next(state.place, Math.min(count, this.#vacancies(state)));
    // In a cluster, moving on past other events is not worth a write of its own.
    if (seqs.length > 0 || count === 0)
      state.place = Math.max(state.place, isAll ? this.#lookahead.through : (seqs.at(-1) ?? 0));
    return seqs;
  }

  async #handOut(claims: readonly Claim[]): Promise<void> {
    const seqs = claims.map(({ seq }) => seq);
    let next = 0;
    try {
      // Another node may have given back an event that this one has not heard of, nor of the bans before it.
      if ((seqs.at(-1) ?? 0) > this.#core.head) await this.#core.follower.through(seqs.at(-1) as number);
      for await (const { events, through } of readNumbered(this.#core, this.filters, seqs)) {
        for (let claim = claims[next]; claim && claim.seq <= through; claim = claims[++next]) {
          this.#deliver(claim, events.get(claim.seq));
        }
        if (this.#room() === 0) break;
      }
    } finally {
      for (const claim of claims.slice(next)) this.#putBack(claim);
    }
  }

  #deliver(claim: Claim, event: EventRecord | undefined): void {
    const { gate, stats, now } = this.#core;
    if (this.isClosing) this.#putBack(claim);
    else if (!event || event.isExpired(now())) this.#passOver(claim);
    else {
      const mayRead = ({ applicant }: Worker): boolean => gate.mayRead(event, applicant.line.client);
      const taker = this.#takers.choose(event, mayRead, this.#hasOthers);
      if (taker) {
        this.#count('handed_out');
        stats.deliveries++;
        taker.hand(event, claim.attempt);
        return;
      }
      const hasReader =
        [...this.workers].some(mayRead) ||
        this.state.readers.some(({ client }) => gate.mayRead(event, clientOf(client)));
      if (hasReader) this.#putBack(claim);
      else this.#passOver(claim);
    }
  }

  #passOver({ seq }: Claim): void {
    this.#count('passed_over');
    this.#finish(seq);
  }

  readonly #hasOthers = (): boolean => Object.keys(this.state.members).some((node) => node !== this.#node);
}
