import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { PublishStatus } from '../../event/status.js';
import type { Core } from '../core.js';
import type { Client, Diversion, Ruling } from '../policy.js';
import type { AppendResult } from '../store.js';
import { eventRefusal } from './admission.js';
import type { Commit } from './committer.js';
import type { Lane, Verification } from './verifier.js';

export type PublishResult = PublishStatus | RelayError;

/** `receivers` comes with `forwarded`, where this relay can know it. */
export type Answer = (result: PublishResult, receivers?: number) => void;

/** A will is tried when it is left, which changes nothing, and executed later, with nobody there to try again. */
export type Purpose = 'publish' | 'try' | 'execute';

const TIMED_SHARE = 1 / 16;

/** One event on its way through the pipeline. */
class Publication implements Verification, Commit {
  stage: 'verifying' | 'verified' | 'reviewing' | 'reviewed' | 'committing' | 'forwarding' = 'verifying';
  /** Of a review that took time. */
  ruling: Ruling;
  result: PublishResult | undefined;
  /** Whether it spent its author's budget, which is given back if it changes nothing. */
  charged = false;
  /** Whether something was stored in its place, whatever the answer. */
  tookEffect = false;
  receivers: number | undefined;
  /** When it came, if it is one of those that are timed. */
  readonly since = Math.random() < TIMED_SHARE ? performance.now() : undefined;

  constructor(
    private readonly publisher: Publisher,
    readonly event: EventRecord,
    readonly answer: Answer,
    readonly purpose: Purpose,
  ) {}

  verified(valid: boolean | undefined): void {
    if (valid) this.stage = 'verified';
    else if (valid === false) this.result = new RelayError('validation_failed', 'invalid signature');
    else this.result = new RelayError('internal', 'the signature could not be checked; send the event again');
    this.publisher.advance();
  }

  committed(result: AppendResult | undefined): void {
    this.publisher.committed(this, result);
  }
}

/** Work that takes time. It starts when all before it is answered, and nothing behind it takes effect until it is over. */
class Barrier {
  state: 'waiting' | 'running' | 'over' = 'waiting';

  constructor(readonly run: () => Promise<void>) {}
}

type Step = Publication | Barrier | (() => void);

function bytesOf(step: Step): number {
  return step instanceof Publication ? step.event.bytes.length : 0;
}

/** One connection's publishes. They are verified in parallel, but take effect and are answered in the order sent. */
export class Publisher {
  readonly #steps: Step[] = [];
  readonly #lane: Lane = [];
  /** How many steps, from the front, are past the policy stage. */
  #released = 0;
  #bytes = 0;
  #advancing = false;
  /** The last event that those behind it must wait for, as they must for the end of a freeze. */
  #awaited: Publication | undefined;

  /** `progressed` is called whenever steps were added or finished. */
  constructor(
    private readonly core: Core,
    private readonly client: Client,
    private readonly progressed: () => void,
  ) {}

  get bytes(): number {
    return this.#bytes;
  }

  /** The fuller of the two queue limits, as a fraction. */
  get load(): number {
    const { maxPendingEvents, maxPendingBytes } = this.core.limits;
    return Math.max(this.#steps.length / maxPendingEvents, this.#bytes / maxPendingBytes);
  }

  publish(event: EventRecord, answer: Answer, purpose: Purpose = 'publish'): void {
    const { core, client } = this;
    const publication = new Publication(this, event, answer, purpose);
    const isPaidFor = purpose === 'execute';
    const powBits = client.address === undefined || isPaidFor ? 0 : core.difficulty.bitsFor(event.kind);
    publication.result =
      (isPaidFor ? core.halted : core.requestRefusal(client)) ?? eventRefusal(event, core.limits, powBits, core.now());
    if (!publication.result) {
      if (isPaidFor || core.recentProofs.has(event)) publication.stage = 'verified';
      else core.verifier.verify(this.#lane, publication);
    }
    this.enqueue(publication);
  }

  enqueueBarrier(run: () => Promise<void>): void {
    this.enqueue(new Barrier(run));
  }

  enqueue(step: Step): void {
    if (this.#steps.push(step) === 1) this.core.busySenders++;
    this.#bytes += bytesOf(step);
    this.core.stepStarted();
    this.advance();
  }

  advance(): void {
    // An answer may publish again; the loop that is already running takes that up.
    if (this.#advancing) return;
    this.#advancing = true;
    do this.#release();
    while (this.#finishFirst());
    this.#advancing = false;
    this.progressed();
  }

  committed(publication: Publication, result: AppendResult | undefined): void {
    const { event } = publication;
    if (typeof result === 'number') {
      event.seq = result;
      publication.result = 'stored';
      this.core.announce(event);
    } else {
      publication.result = resultOfUnstored(result);
      if (publication.charged) this.core.refundAuthor(event);
      if (result !== undefined) this.core.recentProofs.add(event);
    }
    this.advance();
  }

  /** Hands verified events on, as far as the first that is still being checked. */
  #release(): void {
    for (; this.#released < this.#steps.length; this.#released++) {
      const step = this.#steps[this.#released];
      if (step instanceof Barrier && step.state !== 'over') {
        if (this.#released === 0 && step.state === 'waiting') void this.#run(step);
        return;
      }
      if (!(step instanceof Publication) || step.result) continue;
      if (step.stage === 'verifying' || step.stage === 'reviewing' || (this.#awaited && !this.#awaited.result)) return;
      const ruling = step.stage === 'reviewed' ? step.ruling : this.core.review(step.event, this.client);
      if (ruling instanceof Promise) return void this.#awaitRuling(step, ruling);
      step.result = ruling instanceof RelayError || typeof ruling === 'string' ? ruling : this.#charge(step);
      if (step.purpose === 'try') step.result ??= 'duplicate';
      if (step.result) continue;
      step.stage = step.event.policy === 'ephemeral' && !ruling ? 'forwarding' : 'committing';
      if (ruling) void this.#divert(step, ruling as Diversion);
      else if (step.stage === 'committing') this.core.committer.add(step);
      const { event, stage } = step;
      const isAwaited =
        stage === 'committing' && this.core.gate.policies.some((each) => each.changesAdmission?.(event));
      this.#awaited = isAwaited ? step : undefined;
    }
  }

  async #awaitRuling(publication: Publication, ruling: Promise<Ruling>): Promise<void> {
    publication.stage = 'reviewing';
    publication.ruling = await ruling.catch((error: unknown) => this.core.refusalFor(error));
    publication.stage = 'reviewed';
    this.advance();
  }

  async #run(barrier: Barrier): Promise<void> {
    barrier.state = 'running';
    await barrier.run().catch(this.core.report);
    barrier.state = 'over';
    this.advance();
  }

  #charge(publication: Publication): RelayError | undefined {
    const { core, client } = this;
    const { event } = publication;
    if (publication.purpose !== 'publish' || !core.costsAuthor(event, client)) return undefined;
    const overRate = core.chargeAuthor(event);
    publication.charged = overRate === undefined;
    return overRate;
  }

  async #divert(publication: Publication, { events, answer, before, after }: Diversion): Promise<void> {
    const { core } = this;
    const failed = (error: unknown): undefined[] => [void core.report(error)];
    const results = await (before ? before().then(() => core.commit(events), failed) : core.commit(events));
    if (after) await after().catch(core.report);
    const last = results.includes(undefined) ? undefined : results.at(-1);
    publication.tookEffect = results.some((result) => typeof result === 'number');
    if (last !== undefined && !answer) this.core.recentProofs.add(publication.event);
    publication.result =
      (last !== undefined && answer?.()) || (typeof last === 'number' ? 'stored' : resultOfUnstored(last));
    this.advance();
  }

  #finishFirst(): boolean {
    const step = this.#steps[0];
    if (step === undefined || this.#released === 0) return false;
    if (step instanceof Publication && !step.result && step.stage !== 'forwarding') return false;
    this.#steps.shift();
    if (this.#steps.length === 0) this.core.busySenders--;
    this.#released--;
    this.#bytes -= bytesOf(step);
    try {
      if (step instanceof Publication) this.#answer(step);
      else if (!(step instanceof Barrier)) step();
    } catch (error) {
      this.core.report(error);
    }
    this.core.stepFinished();
    return true;
  }

  #answer(publication: Publication): void {
    const { stats, difficulty, gate } = this.core;
    const { event, since, result = this.#forward(publication) } = publication;
    if (publication.purpose !== 'try' || typeof result !== 'string')
      stats.published(event.protocol, typeof result === 'string' ? result : result.code);
    if (since !== undefined) stats.timed('publish', since);
    // Only what is new counts as load, since anyone can send an event again without working for it.
    const isNew = result === 'stored' || result === 'forwarded';
    if (isNew && this.client.address !== undefined) difficulty.count(event.kind);
    if (!isNew && !publication.tookEffect) for (const policy of gate.policies) policy.cameToNothing?.(event);
    publication.answer(result, publication.receivers);
  }

  #forward(publication: Publication): PublishStatus {
    const { event, charged } = publication;
    if (this.core.recentProofs.has(event)) {
      if (charged) this.core.refundAuthor(event);
      return 'duplicate';
    }
    const receivers = this.core.announce(event);
    if (this.core.others) this.core.others.forwarded(event);
    else publication.receivers = receivers;
    return 'forwarded';
  }
}

function resultOfUnstored(result: Exclude<AppendResult, number> | undefined): PublishResult {
  if (result === undefined) return new RelayError('internal', 'the event could not be stored; send it again later');
  if (result === 'deleted') return new RelayError('blocked', 'this event has been deleted', { reason: 'deleted' });
  return result;
}
