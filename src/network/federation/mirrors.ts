// Keeps each configured peer mirrored, through any number of lost connections.
import { setTimeout as sleep } from 'node:timers/promises';
import { refOf } from '../../carrier/refs.js';
import { connect } from '../../client/connection.js';
import { backoffMs } from '../../client/pool/backoff.js';
import { messageOf } from '../../event/errors.js';
import { backstageOf } from '../../relay/backstage.js';
import type { MirrorGauges, MirrorProgress } from '../../relay/stats.js';
import { Bookmark } from './bookmark.js';
import { Border, type Home } from './border.js';
import { GossipRemote } from './gossip-remote.js';
import { pullNative } from './native-pull.js';
import { pullNostr } from './nostr-pull.js';
import { NostrRemote } from './nostr-remote.js';
import type { PeerConfig } from './peers-file.js';
import { Progress } from './progress.js';
import { push, unreadAfter } from './push.js';

const BACKOFF = { firstMs: 200, maxMs: 60_000 };
/** An attempt that lasted this long, which is longer than a failure to connect takes, starts the backoff anew. */
const STEADY_MS = 15_000;

type Direction = MirrorGauges['direction'];

/** `cause` is absent when the peer has been reached. */
export type MirrorWatcher = (url: string, direction: Direction, cause?: string) => void;

type Attempt = (
  border: Border,
  config: PeerConfig,
  bookmark: Bookmark,
  signal: AbortSignal,
  connected: () => void,
  progress: Progress,
) => Promise<never>;

const ATTEMPTS: Record<Direction, Attempt> = {
  down: (border, config, bookmark, signal, connected, progress) =>
    config.speaks === 'nostr'
      ? pullNostr(border, bookmark, signal, connected, progress)
      : pullNative(border, config, bookmark, signal, connected, progress),

  async up(border, { url, speaks, relay_key: relayKey }, bookmark, signal, connected, progress) {
    if (speaks === 'anp2') return push(border, new GossipRemote(url, connected), bookmark, signal, progress);
    const remote = await (speaks === 'nostr'
      ? NostrRemote.open(border, signal)
      : connect(url, { relayKey, duplicates: border.home.duplicates, signal }));
    connected();
    return push(border, remote, bookmark, signal, progress).finally(() => remote.close());
  },
};

interface Mirror {
  read(): MirrorProgress;
  stop(): Promise<void>;
}

function startMirror(border: Border, config: PeerConfig, direction: Direction, watch: MirrorWatcher): Mirror {
  const { relay } = border.home;
  const [stop, progress] = [new AbortController(), new Progress()];
  const { signal } = stop;
  // Other filters are another mirror, which starts from the beginning.
  const key = `peer.${refOf([config.url, config.speaks, direction, config.filterJson]).slice(-32)}`;
  let bookmark: Bookmark | undefined;
  let state: string | undefined;
  const tell = (cause?: string): void => {
    if (cause === undefined) progress.reached();
    else progress.interrupted(cause);
    if (state !== (cause ?? '') && !signal.aborted) watch(config.url, direction, cause);
    state = cause ?? '';
  };
  const keepUp = async (): Promise<void> => {
    for (let failures = 0; !signal.aborted; failures++) {
      const started = performance.now();
      try {
        bookmark ??= await Bookmark.open(backstageOf(relay).store, key, relay.report);
        await ATTEMPTS[direction](border, config, bookmark, signal, () => tell(), progress);
      } catch (error) {
        tell(messageOf(error).slice(0, 500));
      }
      if (performance.now() - started > STEADY_MS) failures = 0;
      await sleep(backoffMs(BACKOFF, failures), undefined, { signal, ref: false }).catch(() => {});
    }
    await bookmark?.save();
  };
  const done = keepUp();
  return {
    read: () => progress.read(direction === 'up' && bookmark ? unreadAfter(bookmark, relay) : undefined),
    stop() {
      stop.abort();
      return done;
    },
  };
}

function keyOf(peer: PeerConfig): string {
  return JSON.stringify([peer.url, peer.speaks, peer.direction, peer.relay_key, peer.filterJson]);
}

function directionsOf({ direction }: PeerConfig): Direction[] {
  return (['up', 'down'] as const).filter((each) => direction === each || direction === 'both');
}

/** The peers that are mirrored just now. */
export class PeerMirrors {
  /** By all that their entry says of what to mirror. */
  readonly #running = new Map<string, Map<Direction, Mirror>>();

  constructor(
    private readonly home: Home,
    private readonly watch: MirrorWatcher,
  ) {}

  /** One call at a time. A peer whose entry is unchanged keeps its connections. With none, it stops. */
  async follow(peers: readonly PeerConfig[]): Promise<void> {
    const wanted = new Map(peers.map((peer) => [keyOf(peer), peer]));
    const dropped = [...this.#running].filter(([key]) => !wanted.has(key));
    for (const [key] of dropped) this.#running.delete(key);
    // First, since a changed entry may go on from the same bookmark.
    await Promise.all(dropped.flatMap(([, mirrors]) => [...mirrors.values()].map((mirror) => mirror.stop())));
    for (const [key, config] of wanted) if (!this.#running.has(key)) this.#running.set(key, this.#start(config));
  }

  gauges(peers: readonly PeerConfig[]): MirrorGauges[] {
    return peers.flatMap((peer) => {
      const [{ name, url, speaks }, mirrors] = [peer, this.#running.get(keyOf(peer))];
      return directionsOf(peer).map((direction) => ({
        name,
        url,
        speaks,
        direction,
        progress: mirrors?.get(direction)?.read(),
      }));
    });
  }

  #start(config: PeerConfig): Map<Direction, Mirror> {
    const border = new Border(this.home, config.url, config.filters, config.withdrawals);
    return new Map(
      directionsOf(config).map((direction) => [direction, startMirror(border, config, direction, this.watch)]),
    );
  }
}
