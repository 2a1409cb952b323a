// A member of a durable group, and the events that it holds.
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { DEFAULT_DURABLE_TERMS, MAX_WAIT_MS, type Settlement } from '../../wire/work.js';
import type { Limits } from '../limits.js';
import { type Applicant, type Application, type Membership, seedOf } from './member.js';

const MAX_ATTEMPTS = 1_000_000;
/** How many events a member may still report done after its time for them ran out. */
const MAX_OVERDUE = 1024;

export type WorkerTerms = Readonly<Record<keyof typeof DEFAULT_DURABLE_TERMS, number>>;

/** One handing out of an event. */
export interface Claim {
  readonly seq: number;
  readonly attempt: number;
}

export interface Employer {
  done(seq: number): void;
  /** `silent` is the member, if it said nothing in time. */
  retry(claim: Claim, delayMs: number, silent?: Worker): void;
  bury(claim: Claim): void;
  /** The worker may have room for more. */
  wake(): void;
  retired(): void;
  left(worker: Worker): void;
  /** Whether the relay is ending the sessions, which is not the events' fault. */
  readonly isClosing: boolean;
}

function inRange(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const code = value > most ? 'too_large' : 'invalid_message';
  throw new RelayError(code, `${name} must be a whole number from ${least} to ${most}`);
}

export function workerTermsOf({ maxPending, ackWaitMs, maxAttempts }: Application, limits: Limits): WorkerTerms {
  const usual = DEFAULT_DURABLE_TERMS;
  const { maxUnsettledEvents } = limits;
  return {
    maxPending: inRange(
      'max_pending',
      maxPending ?? Math.min(usual.maxPending, maxUnsettledEvents),
      1,
      maxUnsettledEvents,
    ),
    ackWaitMs: inRange('ack_wait_ms', ackWaitMs ?? usual.ackWaitMs, 1, MAX_WAIT_MS),
    maxAttempts: inRange('max_attempts', maxAttempts ?? usual.maxAttempts, 1, MAX_ATTEMPTS),
  };
}

export class Worker implements Membership {
  readonly seed: number;
  /** By id, in the order of their deadlines. */
  readonly #held = new Map<string, Claim & { deadline: number }>();
  readonly #overdue = new Map<string, number>();
  #state: 'joining' | 'working' | 'retired' | 'closed' = 'joining';
  #timer: NodeJS.Timeout | undefined;
  #isDraining = false;

  constructor(
    readonly applicant: Applicant,
    id: string,
    private readonly terms: WorkerTerms,
    private readonly employer: Employer,
  ) {
    this.seed = seedOf(applicant.line.client, id);
  }

  get isWorking(): boolean {
    return this.#state === 'working';
  }

  get load(): number {
    return this.#held.size;
  }

  /** How many more it can be handed now. Large events wait in the store, and not in a full socket. */
  get room(): number {
    if (this.#state !== 'working' || this.#isDraining) return 0;
    const { line } = this.applicant;
    if (!line.isFull()) return this.terms.maxPending - this.#held.size;
    this.#isDraining = true;
    void line.drained().then(() => {
      this.#isDraining = false;
      this.employer.wake();
    });
    return 0;
  }

  start(): void {
    this.#state = 'working';
    this.employer.wake();
  }

  hand(event: EventRecord, attempt: number): void {
    // It may still hold an earlier attempt that another member has since reported on.
    this.#held.delete(event.id);
    this.#hold(event.id, { seq: event.seq, attempt });
    this.applicant.sink.event(event, attempt);
    this.applicant.line.checkBacklog(0);
  }

  settle({ eventId, outcome, delayMs }: Settlement): void {
    if (delayMs !== undefined && outcome !== 'retry')
      throw new RelayError('invalid_message', 'only retry takes delay_ms');
    const waitMs = inRange('delay_ms', delayMs ?? 0, 0, MAX_WAIT_MS);
    const claim = this.#held.get(eventId);
    const seq = claim?.seq ?? (outcome === 'done' ? this.#overdue.get(eventId) : undefined);
    if (seq === undefined) throw new RelayError('invalid_message', 'this member does not hold that event');
    this.#held.delete(eventId);
    if (outcome === 'done' || !claim) {
      this.#overdue.delete(eventId);
      this.employer.done(seq);
    } else if (outcome === 'working') this.#hold(eventId, claim);
    else if (outcome === 'dead') this.employer.bury(claim);
    else this.#failed(claim, waitMs);
  }

  async retire(): Promise<void> {
    if (this.#state !== 'closed') this.#state = 'retired';
    this.employer.retired();
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    clearTimeout(this.#timer);
    for (const claim of this.#held.values()) this.#failed(claim, 0);
    this.#held.clear();
    this.employer.left(this);
  }

  #hold(id: string, { seq, attempt }: Claim): void {
    const { ackWaitMs } = this.terms;
    this.#held.set(id, { seq, attempt, deadline: performance.now() + ackWaitMs });
    this.#timer ??= setTimeout(this.#takeBackOverdue, ackWaitMs).unref();
  }

  readonly #takeBackOverdue = (): void => {
    const now = performance.now();
    this.#timer = undefined;
    for (const [id, claim] of this.#held) {
      if (claim.deadline > now) {
        this.#timer = setTimeout(this.#takeBackOverdue, claim.deadline - now).unref();
        return;
      }
      this.#held.delete(id);
      if (this.#overdue.set(id, claim.seq).size > MAX_OVERDUE)
        this.#overdue.delete(this.#overdue.keys().next().value as string);
      this.#failed(claim, 0, this);
    }
  };

  #failed(claim: Claim, delayMs: number, silent?: Worker): void {
    if (claim.attempt >= this.terms.maxAttempts && !this.employer.isClosing) this.employer.bury(claim);
    else this.employer.retry(claim, delayMs, silent);
  }
}
