// What is kept from the start, whether or not anyone looks. The console and the metrics both read it.
import { PUBLISH_STATUSES, type PublishStatus } from '../../src/event/status.js';
import type { Relay } from '../../src/relay/relay.js';
import type { MirrorGauges, Timing } from '../../src/relay/stats.js';
import type { GroupSummary } from '../../src/wire/work.js';
import type { Range } from './answers.js';
import { History, SAMPLE_MS, type Sample } from './history.js';
import { Latencies } from './latencies.js';
import { Probe } from './probe.js';
import type { ClusterGauges, Disk, QuicProcess, Sources } from './sources.js';

const [QUICK_REST_MS, GROUPS_REST_MS] = [1000, 2000];
/** What reads the store to get a figure takes about a twentieth of its time at most, whoever asks. */
const REST_FACTOR = 20;

export function sum(counts: Iterable<number>): number {
  return [...counts].reduce((total, count) => total + count, 0);
}

function addTo(counts: Map<string, number>, key: string, count: number): void {
  counts.set(key, (counts.get(key) ?? 0) + count);
}

export class Monitor {
  readonly latencies: Readonly<Record<Timing, Latencies>> = {
    publish: new Latencies(),
    commit: new Latencies(),
    query: new Latencies(),
  };
  /** By door, and then by reason. */
  readonly closes: Map<string, Map<string, number>> = new Map();
  readonly histories: Readonly<Record<Range, History>>;
  readonly backend: string;
  readonly storeBytes: Probe<number | undefined>;
  readonly disk: Probe<Disk | undefined>;
  readonly groups: Probe<readonly GroupSummary[]>;
  readonly cluster: Probe<ClusterGauges> | undefined;
  readonly fault: Probe<string | undefined>;
  readonly mirrors: () => MirrorGauges[];
  quic: QuicProcess | undefined;
  /** As of the last sample, since counting visits every connection. */
  liveGroupMembers = 0;
  readonly #started = performance.now();
  readonly #timer: NodeJS.Timeout;

  constructor(
    readonly relay: Relay,
    { store, mirrors, groups, cluster }: Sources,
  ) {
    this.backend = store.backend;
    this.storeBytes = new Probe(store.bytes, store.restMs, REST_FACTOR);
    this.disk = new Probe(store.disk, QUICK_REST_MS);
    this.groups = new Probe(groups, GROUPS_REST_MS, REST_FACTOR);
    this.cluster = cluster && new Probe(cluster, QUICK_REST_MS);
    this.fault = new Probe(() => relay.fault(), QUICK_REST_MS);
    this.mirrors = mirrors;
    relay.stats.watchers.push({
      timed: (timing, ms) => this.latencies[timing].add(ms),
      closed: ({ door }, reason) => {
        const reasons = this.closes.get(door) ?? new Map();
        this.closes.set(door, reasons);
        addTo(reasons, reason, 1);
      },
    });
    const first = this.#sample();
    this.histories = {
      '5m': new History('5m', first),
      '1h': new History('1h', first),
      '24h': new History('24h', first),
    };
    this.#timer = setInterval(() => {
      const sample = this.#sample();
      for (const history of Object.values(this.histories)) history.add(sample);
      this.disk.refresh();
      if (!store.isCostly) this.storeBytes.refresh();
    }, SAMPLE_MS).unref();
  }

  get uptimeMs(): number {
    return Math.round(performance.now() - this.#started);
  }

  /** Events that were published, over all protocols. The refused are by error code. */
  events(): { accepted: number; refused: Map<string, number> } {
    const totals = { accepted: 0, refused: new Map<string, number>() };
    for (const [outcome, count] of [...this.relay.stats.events.values()].flatMap((counts) => [...counts])) {
      if (PUBLISH_STATUSES.includes(outcome as PublishStatus)) totals.accepted += count;
      else addTo(totals.refused, outcome, count);
    }
    return totals;
  }

  /** Refused events and other refused requests together, by error code. */
  refusals(): Map<string, number> {
    const { refused } = this.events();
    for (const [code, count] of this.relay.stats.refusals) addTo(refused, code, count);
    return refused;
  }

  /** Connections that the relay closed, by reason. */
  evictions(): Map<string, number> {
    const totals = new Map<string, number>();
    for (const [reason, count] of [...this.closes.values()].flatMap((reasons) => [...reasons]))
      if (reason !== 'ended') addTo(totals, reason, count);
    return totals;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #sample(): Sample {
    const { connections, subscriptions, queues, backlogBytes, groups } = this.relay.gauges();
    this.liveGroupMembers = groups.members;
    const [{ publish, commit, query }, { user, system }] = [this.latencies, process.cpuUsage()];
    const lags = this.mirrors().flatMap(({ progress }) => progress?.lagMs ?? []);
    return {
      at: Date.now(),
      uptimeMs: this.uptimeMs,
      accepted: this.events().accepted,
      deliveries: this.relay.stats.deliveries,
      refusals: this.refusals(),
      cpuMs: (user + system) / 1000,
      latencies: { publish: publish.counts.slice(), commit: commit.counts.slice(), query: query.counts.slice() },
      levels: {
        connections: sum(connections.values()),
        subscriptions,
        unanswered: queues.unanswered,
        uncommitted: queues.commit,
        unsent_bytes: backlogBytes,
        memory_bytes: process.memoryUsage.rss(),
        store_bytes: this.storeBytes.latest ?? null,
        free_bytes: this.disk.latest?.freeBytes ?? null,
        peer_lag_ms: lags.length > 0 ? Math.round(Math.max(...lags)) : null,
      },
    };
  }
}
