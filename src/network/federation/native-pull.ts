// Reads an Aether peer's log from a bookmark on, and then its live events. The pipeline verifies them, so this does not.
import { routeTo } from '../../client/dial.js';
import { matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { START_CURSOR } from '../../relay/reading/cursor.js';
import { oneAtATime } from '../../relay/turn.js';
import { REPLICA_SUB_ID } from '../../wire/exits.js';
import type { RelayMessage } from '../../wire/messages.js';
import type { Bookmark } from './bookmark.js';
import type { Border } from './border.js';
import { Intake } from './intake.js';
import type { PeerConfig } from './peers-file.js';
import type { Progress } from './progress.js';

export const CONNECT_TIMEOUT_MS = 10_000;
/** A quiet peer is asked something this often, and must have spoken by the next time. */
export const PROBE_MS = 30_000;
const MAX_CURSOR_LENGTH = 256;
const REFETCH = 'refetch';

/** Always rejects: with the signal's reason, or with why the connection ended. */
export async function pullNative(
  border: Border,
  config: PeerConfig,
  bookmark: Bookmark,
  signal: AbortSignal,
  connected: () => void,
  progress: Progress,
): Promise<never> {
  const opening = AbortSignal.any([signal, AbortSignal.timeout(CONNECT_TIMEOUT_MS)]);
  const options = { format: 'binary', noise: true, relayKey: config.relay_key, signal: opening } as const;
  const session = await routeTo(config.url).open({ ...options, duplicates: border.home.duplicates });
  const { channel, link } = session;
  let end = (_cause: unknown): void => {};
  const ended = new Promise<never>((_, reject) => {
    end = reject;
  });
  const stop = (): void => end(signal.reason);
  let heard = true;
  let earlier: Promise<unknown> = Promise.resolve();
  const advance = (storing: Promise<unknown> | undefined, cursor: string | undefined): void => {
    const done = progress.begin();
    earlier = Promise.all([earlier, storing]).then(() => {
      done();
      if (cursor && cursor.length <= MAX_CURSOR_LENGTH) bookmark.moveTo(cursor);
    });
    earlier.catch(end);
  };
  let intake: Intake | undefined;
  let probe: NodeJS.Timeout | undefined;
  /** Its answer comes behind all that the peer had queued, so the wait for it is lag. */
  let probeAnswered: (() => void) | undefined;
  const inTurn = oneAtATime();
  let refetch: { storing: Promise<unknown>; done(storing: Promise<unknown>): void } | undefined;
  /** What an agent signed while it was `invite_only` was passed over. */
  const fetchAllOf = (agent: string): Promise<unknown> =>
    inTurn(() => {
      const filters = [{ protocols: ['anp2'], authors: [agent] }];
      const fetched = new Promise((done) => {
        refetch = { storing: Promise.resolve(), done };
        link.send({ type: 'subscribe', subId: REFETCH, filters, after: START_CURSOR });
      });
      return Promise.race([fetched, ended]);
    });
  const bringIn = async (event: EventRecord): Promise<void> => {
    await intake?.bringIn(event);
    if (border.home.anp2.uncoversAuthor(event)) await fetchAllOf(event.pubkey);
  };
  const refetched = (received: RelayMessage): void => {
    if (!refetch) return;
    if (received.type === 'event' && matchesAny(border.filters, received.event)) {
      refetch.storing = Promise.all([refetch.storing, intake?.bringIn(received.event)]).then(() => {});
      refetch.storing.catch(end);
    } else if (received.type === 'eose') {
      link.send({ type: 'unsubscribe', subId: REFETCH });
      refetch.done(refetch.storing);
      refetch = undefined;
    }
  };
  const message = (received: RelayMessage): void => {
    heard = true;
    if (received.type !== 'error' && 'subId' in received && received.subId === REFETCH) refetched(received);
    else if (received.type === 'subscribed') connected();
    else if (received.type === 'event' && intake) advance(bringIn(received.event), received.cursor);
    else if (received.type === 'eose')
      advance(
        earlier.then(() => progress.caughtUp()),
        received.cursor,
      );
    else if (received.type === 'error' && received.subId === 'probe') {
      probeAnswered?.();
      probeAnswered = undefined;
    } else if (received.type === 'error') {
      // The peer has another store than before, so its log is read anew.
      if (received.code === 'invalid_message' && received.subId === REPLICA_SUB_ID) bookmark.moveTo(START_CURSOR);
      end(new Error(received.message));
    }
  };
  try {
    ended.catch(() => {});
    signal.throwIfAborted();
    signal.addEventListener('abort', stop);
    intake = new Intake(border, channel, end);
    session.listen({ message, closed: (error) => end(error ?? new Error('the peer closed the connection')) });
    link.send({
      type: 'subscribe',
      subId: REPLICA_SUB_ID,
      filters: [...config.filterJson, ...config.withdrawalJson],
      after: bookmark.place ?? START_CURSOR,
    });
    probe = setInterval(() => {
      if (!heard && !intake?.isPaused) {
        session.onBroken?.();
        end(new Error(`the peer was silent for ${PROBE_MS} ms`));
      }
      heard = false;
      probeAnswered ??= progress.begin();
      link.send({ type: 'unsubscribe', subId: 'probe' });
    }, PROBE_MS).unref();
    return await ended;
  } finally {
    signal.removeEventListener('abort', stop);
    clearInterval(probe);
    channel.destroy();
    intake?.close();
    end(signal.reason);
    await earlier.catch(() => {});
  }
}
