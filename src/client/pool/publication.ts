import { shareClass } from '../../event/across-copies.js';
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { PublishStatus } from '../../event/status.js';
import { TimeoutError } from '../errors.js';
import { type Deadline, whenImpatient } from '../patience.js';
import type { Letter, Outbox } from './outbox.js';

export type RelayResult = {
  readonly url: string;
  /** For an ephemeral event, how many subscriptions the relay sent it to, if it knows. */
  readonly receivers?: number;
} & (
  | { readonly status: PublishStatus | 'pending'; readonly error?: undefined }
  | { readonly status: 'failed'; readonly error: Error }
);

export interface Receipt {
  readonly event: EventRecord;
  /** Each relay's, as they stood when the quorum was reached. */
  readonly results: readonly RelayResult[];
  /** The same once none is pending: the others are tried until the timeout. It never rejects. */
  readonly settled: Promise<readonly RelayResult[]>;
}

/** Too few relays accepted the event. Some may have: see `results`. */
export class QuorumError extends Error {
  override readonly name: string = 'QuorumError';

  constructor(
    readonly event: EventRecord,
    readonly quorum: number,
    readonly results: readonly RelayResult[],
    readonly settled: Receipt['settled'],
  ) {
    const causes = results.flatMap(({ url, error }) => (error ? `${url}: ${error.message}` : []));
    super(`the event did not reach its quorum of ${quorum}; ${causes.join('; ')}`, {
      cause: results.find(({ error }) => error)?.error,
    });
  }
}
shareClass(QuorumError, 'QuorumError');

/** No relay has the event or will get it, so another with more proof of work can take its place. */
export class WorkWanted extends Error {
  constructor(readonly bits: number) {
    super(`a relay wants ${bits} bits of proof of work`);
  }
}

export interface PublicationOptions extends Deadline {
  readonly quorum: number;
  readonly urgent: boolean;
  /** Whether the caller would mine again for a relay that asks for this much. Only then can it get a WorkWanted. */
  readonly wouldMine?: ((bits: number) => boolean) | undefined;
}

/** `underWay` holds how to end the publication early, for as long as it lasts. */
export function publishTo(
  outboxes: readonly Outbox[],
  event: EventRecord,
  options: PublicationOptions,
  underWay: Set<(reason: Error) => void>,
): Promise<Receipt> {
  const { quorum, urgent, signal, wouldMine } = options;
  const results = outboxes.map(({ member: { url } }): RelayResult => ({ url, status: 'pending' }));
  let settle = (): void => {};
  const settled = new Promise<readonly RelayResult[]>((resolve) => {
    settle = () => resolve(results);
  });

  return new Promise((resolve, reject) => {
    let [accepted, failed, wantedBits] = [0, 0, 0];
    const finish = (): void => {
      stopWaiting();
      underWay.delete(giveUp);
      settle();
    };
    const judge = (): void => {
      const allAnswered = accepted + failed === outboxes.length;
      const mayMineAgain = wantedBits > 0 && accepted === 0;
      if (mayMineAgain && letters.every(({ unrefused }) => unrefused === 0)) {
        for (const [i, outbox] of outboxes.entries()) outbox.withdraw(letters[i] as Letter);
        reject(new WorkWanted(wantedBits));
        finish();
        return;
      }
      if (failed > outboxes.length - quorum && (allAnswered || !mayMineAgain))
        reject(new QuorumError(event, quorum, [...results], settled));
      if (allAnswered) finish();
    };
    const letters = outboxes.map(({ member: { url } }, i): Letter => {
      const answered: Letter['answered'] = (result) => {
        if (typeof result === 'string') {
          const { receivers } = letters[i] as Letter;
          results[i] = receivers === undefined ? { url, status: result } : { url, status: result, receivers };
          if (++accepted === quorum) resolve({ event, results: [...results], settled });
        } else {
          results[i] = { url, status: 'failed', error: result };
          failed++;
          const bits = result instanceof RelayError ? result.detail.pow : undefined;
          if (bits !== undefined && wouldMine?.(bits)) wantedBits = Math.max(wantedBits, bits);
        }
        judge();
      };
      return { event, urgent, unrefused: 0, receivers: undefined, answered };
    });
    const giveUp = (reason: Error): void => {
      if (signal?.aborted) reject(reason);
      outboxes.forEach((outbox, i) => {
        // Why a relay is not there says more than that time ran out.
        const cause = reason instanceof TimeoutError ? outbox.member.absence : outbox.member.error;
        if (outbox.withdraw(letters[i] as Letter)) letters[i]?.answered((!signal?.aborted && cause) || reason);
      });
    };
    signal?.throwIfAborted();
    const stopWaiting = whenImpatient(options, giveUp);
    underWay.add(giveUp);
    outboxes.forEach((outbox, i) => {
      outbox.post(letters[i] as Letter);
    });
  });
}
