// Credit, by the rules of the ANP2 authors' relay, so that one log gives the same balances on both. They are not the
// rules of a task's status.
import { creditOffered, earliestFirst, type Step, TASK_KIND } from '../event/anp2/tasks.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { contentOf } from './content.js';

export interface CreditTerms {
  readonly treasury: string | undefined;
  /** A whole percentage. */
  readonly taskFee: number;
}

/** With neither, nothing moves and nothing is locked. */
export interface Settlement {
  readonly payee?: string;
  /** Seconds, and perhaps Infinity. */
  readonly lockedUntil?: number;
}

export function rewardRefusal(event: EventRecord): RelayError | undefined {
  if (event.kind !== TASK_KIND.request || !Number.isNaN(creditOffered(contentOf(event)))) return undefined;
  const message = `a reward in anp2_credit needs an amount from 0 to ${Number.MAX_SAFE_INTEGER}`;
  return new RelayError('validation_failed', message, { reason: 'invalid_amount' });
}

export function settlementOf(request: Step, steps: readonly Step[], { treasury }: CreditTerms): Settlement {
  if (request.amount === undefined) return {};
  const naming = (kind: number): Step[] => steps.filter((step) => step.kind === kind && step.named === request.id);
  const payee = naming(TASK_KIND.result).sort(earliestFirst)[0]?.author;
  const parties = [request.author, payee, treasury];
  const verdicts = naming(TASK_KIND.verdict).flatMap(({ author, verdict }) =>
    parties.includes(author) ? [] : verdict,
  );
  if (verdicts.includes('failed')) return {};
  if (payee && verdicts.includes('passed')) return { payee };
  const isTaken = steps.some(({ kind, first }) => kind === TASK_KIND.accept && first === request.id);
  if (!isTaken && naming(TASK_KIND.cancel).some(({ author }) => author === request.author)) return {};
  return { lockedUntil: payee ? Infinity : (request.deadline ?? Infinity) };
}

export function feeOn(amount: bigint, { taskFee }: CreditTerms): bigint {
  return (amount * BigInt(taskFee)) / 100n;
}
