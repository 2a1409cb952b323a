import { pause, whenImpatient } from '../patience.js';
import type { Session } from './session.js';

export interface Race {
  readonly signal: AbortSignal;
  favourite(signal: AbortSignal): Promise<Session>;
  /** The rival starts after this long, or as soon as the favourite has failed. */
  readonly headStartMs: number;
  /** `favouriteOut` aborts once the favourite has failed, with its error, or the race is over. */
  rival(signal: AbortSignal, favouriteOut: AbortSignal): Promise<Session>;
  /** How long the favourite may go on after the rival has failed so. By default, until the signal aborts. */
  graceMs?(rivalError: unknown): number;
  /** What to throw when both have failed. */
  failure(favouriteError: unknown, rivalError: unknown): unknown;
}

/** Resolves with the first session to open. The other is given up, or destroyed if it opens all the same. */
export async function firstSession(race: Race): Promise<Session> {
  const [over, favouriteOut] = [new AbortController(), new AbortController()];
  const end = (reason?: Error): void => {
    over.abort(reason);
    favouriteOut.abort(reason);
  };
  const stopListening = whenImpatient({ signal: race.signal }, end);
  const favourite = race.favourite(over.signal);
  favourite.catch((error: unknown) => favouriteOut.abort(error));
  const rival = pause(race.headStartMs, favouriteOut.signal).then(() => {
    over.signal.throwIfAborted();
    return race.rival(over.signal, favouriteOut.signal);
  });
  rival.catch(async (error: unknown) => {
    await pause(race.graceMs?.(error) ?? Infinity, over.signal);
    end(new Error('no answer'));
  });

  let winner: Session | undefined;
  try {
    const first = await Promise.any([favourite, rival]).catch(({ errors }: AggregateError) => {
      throw race.failure(errors[0], errors[1]);
    });
    race.signal.throwIfAborted();
    winner = first;
    return winner;
  } finally {
    stopListening();
    end();
    for (const opening of [favourite, rival]) {
      opening.then(
        (session) => session !== winner && session.channel.destroy(),
        () => {},
      );
    }
  }
}
