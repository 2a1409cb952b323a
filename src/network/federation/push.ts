// Sends a peer the matches of this relay's log from a bookmark on, and then live ones.

import { authorsOf } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { HISTORY_HIGH_WATER_BYTES } from '../../relay/peer.js';
import { START_CURSOR } from '../../relay/reading/cursor.js';
import type { Relay } from '../../relay/relay.js';
import { DrainWaiters } from '../../transport/drain.js';
import type { Bookmark } from './bookmark.js';
import type { Border } from './border.js';
import type { Progress } from './progress.js';
import { deliver, type Remote } from './remote.js';

/** A bookmark that the store does not know, as when part of it was restored, must not stop the mirror for good. */
function placeOf({ place = START_CURSOR }: Bookmark, { cursors, head }: Relay): string {
  try {
    cursors.check(place, head);
    return place;
  } catch {
    return START_CURSOR;
  }
}

/** How much of the log lies past the bookmark. */
export function unreadAfter(bookmark: Bookmark, relay: Relay): number {
  try {
    return relay.head - relay.cursors.parse(bookmark.place ?? START_CURSOR, relay.head);
  } catch {
    return relay.head;
  }
}

/** Always rejects: with the signal's reason, or with why the connection or the subscription ended. */
export function push(
  border: Border,
  remote: Remote,
  bookmark: Bookmark,
  signal: AbortSignal,
  progress: Progress,
): Promise<never> {
  const { relay, anp2 } = border.home;
  const [waiters, ended] = [new DrainWaiters(), new AbortController()];
  let earlier: Promise<unknown> = Promise.resolve();
  return new Promise<never>((_, reject) => {
    const end = (cause: unknown): void => {
      signal.removeEventListener('abort', stop);
      ended.abort();
      peer.close();
      waiters.wake();
      remote.close();
      reject(cause);
    };
    const stop = (): void => end(signal.reason);
    // What is unanswered counts as unsent, so the log is read at the peer's pace, and one that falls far behind starts again.
    const outlet = { buffered: 0, drained: () => waiters.wait(), pause() {}, resume() {}, evict: end };
    const peer = border.connect(outlet);
    const advance = (sending: Promise<unknown>, cursor: string | undefined): void => {
      const done = progress.begin();
      earlier = Promise.all([earlier, sending]).then(() => {
        done();
        if (cursor && !ended.signal.aborted) bookmark.moveTo(cursor);
      });
      earlier.catch(end);
    };
    const send = async (event: EventRecord): Promise<void> => {
      outlet.buffered += event.bytes.length;
      await Promise.all(
        border.letOut(peer, event).map((each) => deliver(border, remote, each, { signal: ended.signal })),
      );
      outlet.buffered -= event.bytes.length;
      // Not only at 0: an event that the peer fails on is told from an outage by those behind it.
      if (outlet.buffered <= HISTORY_HIGH_WATER_BYTES) waiters.wake();
    };
    /** What an agent signed while it was `invite_only` was passed over. */
    const sendAllOf = async (agent: string): Promise<void> => {
      for await (const page of peer.query([{ protocols: ['anp2'], ...authorsOf([agent]), limit: Infinity }]))
        await Promise.all(page.map(send));
    };
    const sendInFull = async (event: EventRecord): Promise<void> => {
      await send(event);
      if (anp2.uncoversAuthor(event)) await sendAllOf(event.pubkey);
    };
    const sink = {
      event: (event: EventRecord) => advance(sendInFull(event), relay.cursorOf(event)),
      caughtUp: (cursor: string) =>
        advance(
          earlier.then(() => ended.signal.aborted || progress.caughtUp()),
          cursor,
        ),
      failed: end,
    };
    signal.addEventListener('abort', stop);
    void remote.closed.then(end);
    try {
      signal.throwIfAborted();
      peer.subscribe('push', [...border.filters, ...border.withdrawals], sink, placeOf(bookmark, relay));
    } catch (error) {
      end(error);
    }
  });
}
