// Keeps each configured peer mirrored, through any number of lost connections.
import { setTimeout as sleep } from 'node:timers/promises';
import { refOf } from '../../carrier/refs.js';
import { connect } from '../../client/connection.js';
import { backoffMs } from '../../client/pool/backoff.js';
import { messageOf } from '../../event/errors.js';
import { backstageOf } from '../../relay/backstage.js';
import { Bookmark } from './bookmark.js';
import { Border, type Home } from './border.js';
import { GossipRemote } from './gossip-remote.js';
import { pullNative } from './native-pull.js';
import { pullNostr } from './nostr-pull.js';
import { NostrRemote } from './nostr-remote.js';
import type { PeerConfig } from './peers-file.js';
import { push } from './push.js';

const BACKOFF = { firstMs: 200, maxMs: 60_000 };
/** An attempt that lasted this long, which is longer than a failure to connect takes, starts the backoff anew. */
const STEADY_MS = 15_000;

/** `cause` is absent when the peer has been reached. */
export type MirrorWatcher = (url: string, direction: 'up' | 'down', cause?: string) => void;

type Attempt = (
  border: Border,
  config: PeerConfig,
  bookmark: Bookmark,
  signal: AbortSignal,
  connected: () => void,
) => Promise<never>;

const ATTEMPTS: Record<'up' | 'down', Attempt> = {
  down: (border, config, bookmark, signal, connected) =>
    config.speaks === 'nostr'
      ? pullNostr(border, bookmark, signal, connected)
      : pullNative(border, config, bookmark, signal, connected),

  async up(border, { url, speaks, relay_key: relayKey }, bookmark, signal, connected) {
    if (speaks === 'anp2') return push(border, new GossipRemote(url, connected), bookmark, signal);
    const remote = await (speaks === 'nostr'
      ? NostrRemote.open(border, signal)
      : connect(url, { relayKey, duplicates: border.home.duplicates, signal }));
    connected();
    return push(border, remote, bookmark, signal).finally(() => remote.close());
  },
};

async function keepUp(
  border: Border,
  config: PeerConfig,
  direction: 'up' | 'down',
  signal: AbortSignal,
  watch: MirrorWatcher,
): Promise<void> {
  const [{ store }, { report }] = [backstageOf(border.home.relay), border.home.relay];
  // Other filters are another mirror, which starts from the beginning.
  const key = `peer.${refOf([config.url, config.speaks, direction, config.filterJson]).slice(-32)}`;
  let bookmark: Bookmark | undefined;
  let state: string | undefined;
  const tell = (cause?: string): void => {
    if (state !== (cause ?? '') && !signal.aborted) watch(config.url, direction, cause);
    state = cause ?? '';
  };
  for (let failures = 0; !signal.aborted; failures++) {
    const started = performance.now();
    try {
      bookmark ??= await Bookmark.open(store, key, report);
      await ATTEMPTS[direction](border, config, bookmark, signal, () => tell());
    } catch (error) {
      tell(messageOf(error).slice(0, 500));
    }
    if (performance.now() - started > STEADY_MS) failures = 0;
    await sleep(backoffMs(BACKOFF, failures), undefined, { signal, ref: false }).catch(() => {});
  }
  await bookmark?.save();
}

/** The peers that are mirrored just now. */
export class PeerMirrors {
  /** How to stop each, by all that its entry says. */
  readonly #running = new Map<string, () => Promise<void>>();

  constructor(
    private readonly home: Home,
    private readonly watch: MirrorWatcher,
  ) {}

  /** One call at a time. A peer whose entry is unchanged keeps its connections. With none, it stops. */
  async follow(peers: readonly PeerConfig[]): Promise<void> {
    const wanted = new Map(
      peers.map((peer) => [
        JSON.stringify([peer.url, peer.speaks, peer.direction, peer.relay_key, peer.filterJson]),
        peer,
      ]),
    );
    const dropped = [...this.#running].filter(([key]) => !wanted.has(key));
    for (const [key] of dropped) this.#running.delete(key);
    // First, since a changed entry may go on from the same bookmark.
    await Promise.all(dropped.map(([, stop]) => stop()));
    for (const [key, config] of wanted) if (!this.#running.has(key)) this.#running.set(key, this.#start(config));
  }

  #start(config: PeerConfig): () => Promise<void> {
    const border = new Border(this.home, config.url, config.filters, config.withdrawals);
    const running = (['up', 'down'] as const).flatMap((direction) => {
      if (config.direction !== direction && config.direction !== 'both') return [];
      const stop = new AbortController();
      return { stop, done: keepUp(border, config, direction, stop.signal, this.watch) };
    });
    return async () => {
      for (const { stop } of running) stop.abort();
      await Promise.all(running.map(({ done }) => done));
    };
  }
}
