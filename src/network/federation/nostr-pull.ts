// Nostr has no cursors. What was missed is found by NIP-77, or else by time.
import { RelayError } from '../../event/errors.js';
import type { Bookmark } from './bookmark.js';
import type { Border } from './border.js';
import { nostrFilterOf } from './nostr-remote.js';
import { NostrSession } from './nostr-sync.js';
import type { Progress } from './progress.js';

/** Without NIP-77, an event is missed if it was dated further back than this when it reached a peer that was out of touch. */
const SLACK_SECONDS = 3600;
const MARK_MS = 60_000;

/** Always rejects: with the signal's reason, or with why the connection ended. The bookmark is a time in seconds. */
export function pullNostr(
  border: Border,
  bookmark: Bookmark,
  signal: AbortSignal,
  connected: () => void,
  progress: Progress,
): Promise<never> {
  return NostrSession.run(border, signal, async (session) => {
    const { remote } = session;
    const now = (): string => String(Math.floor(border.home.relay.now() / 1000));
    const [since, startedAt] = [Math.max(0, Number(bookmark.place ?? 0) - SLACK_SECONDS), now()];
    // Live events first, so that there is no gap. Some relays read a limit of 0 as none.
    for (const filter of border.filters) {
      await remote.request(
        { ...nostrFilterOf(filter), limit: 1 },
        (json) => {
          const done = progress.begin();
          session.bringIn(json).then(done, done);
        },
        (cause) => remote.close(cause),
      );
    }
    connected();
    for (const filter of border.filters) {
      const found = await session.differences(filter).catch((error: unknown) => {
        if (!(error instanceof RelayError)) throw error;
      });
      await (found ? session.download(found.need) : session.downloadSince(filter, since));
    }
    bookmark.moveTo(startedAt);
    progress.caughtUp();
    const marking = setInterval(() => bookmark.moveTo(now()), MARK_MS).unref();
    throw await remote.closed.finally(() => clearInterval(marking));
  });
}
