// The relay's counts in Prometheus's terms. No label ever holds a client's text, or a peer's URL.
import { AggregatorRegistry } from 'prom-client';
import { PUBLISH_STATUSES } from '../../src/event/status.js';
import type { MirrorProgress, Timing } from '../../src/relay/stats.js';
import { type Monitor, sum } from './monitor.js';
import { Probe } from './probe.js';

interface Sample {
  readonly labels: Record<string, string | number>;
  readonly value: number;
  readonly metricName?: string;
}

/** As the library's registries exchange them. */
interface Metric {
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly name: string;
  readonly help: string;
  readonly aggregator: 'first';
  readonly values: readonly Sample[];
}

const BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];
const TIMINGS: Record<Timing, string> = {
  publish: 'From reading an event to answering it; one event in 16 is timed',
  commit: 'One write of the store, its sync included',
  query: 'One page read from the store',
};

/** A figure that is not known has no sample, and so is not taken for 0. */
const metricOf =
  (type: Metric['type']) =>
  (name: string, help: string, figure: readonly Sample[] | number | boolean | undefined = []): Metric => {
    const values = typeof figure === 'object' ? figure : [{ labels: {}, value: Number(figure) }];
    return { type, name, help, aggregator: 'first', values };
  };
const [counter, gauge, histogram] = [metricOf('counter'), metricOf('gauge'), metricOf('histogram')];

function by(label: string, counts: Iterable<readonly [string, number]>, others: Sample['labels'] = {}): Sample[] {
  return [...counts].map(([name, value]) => ({ labels: { ...others, [label]: name }, value }));
}

function traffic({ relay, closes }: Monitor): Metric[] {
  const { stats } = relay;
  const { connections, subscriptions, groups, wills, queues, backlogBytes } = relay.gauges();
  const events = [...stats.events].flatMap(([protocol, counts]) => {
    const always = [...PUBLISH_STATUSES, 'internal'].map((outcome) => [outcome, 0] as const);
    return by('outcome', new Map([...always, ...counts]), { protocol });
  });
  // An alert on a rise needs the 0 before it.
  const refusals = new Map([['internal', 0], ...stats.refusals]);
  const { members, durableMembers, durableGroups, unsettled, dead } = groups;
  return [
    counter('aether_events_total', 'Events published, by how they were answered', events),
    counter('aether_refusals_total', 'Other requests refused, malformed events among them', by('code', refusals)),
    counter('aether_deliveries_total', 'Events sent to subscriptions', stats.deliveries),
    gauge('aether_connections', 'Open connections and requests', by('door', connections)),
    counter(
      'aether_closes_total',
      'Connections and requests that ended, by why',
      [...closes].flatMap(([door, reasons]) => by('reason', reasons, { door })),
    ),
    gauge('aether_subscriptions', 'Open subscriptions', subscriptions),
    gauge(
      'aether_group_members',
      'Subscriptions that are in a group',
      by('durable', Object.entries({ false: members, true: durableMembers })),
    ),
    gauge('aether_group_durable', 'Durable groups that have members here', durableGroups),
    gauge(
      'aether_group_events',
      "Those groups' events that are unsettled or dead",
      by('state', Object.entries({ unsettled, dead })),
    ),
    counter(
      'aether_group_events_total',
      "What has happened to durable groups' events",
      by('outcome', Object.entries(stats.jobs)),
    ),
    gauge('aether_wills', 'Wills that sessions have left', wills),
    gauge('aether_queue_events', 'Events that wait', by('queue', Object.entries(queues))),
    gauge('aether_backlog_bytes', 'Bytes that wait to be sent', backlogBytes),
    gauge('aether_log_head', 'The number of the last stored event', relay.head),
    gauge('aether_pow_bits', 'The proof of work demanded now', relay.difficulty.bits),
  ];
}

function timings({ latencies }: Monitor): Metric[] {
  return Object.entries(TIMINGS).map(([timing, help]) => {
    const [name, taken] = [`aether_${timing}_seconds`, latencies[timing as Timing]];
    const count = taken.within(Infinity);
    return histogram(name, help, [
      ...BUCKETS.map((le) => ({ metricName: `${name}_bucket`, labels: { le }, value: taken.within(le) })),
      { metricName: `${name}_bucket`, labels: { le: '+Inf' }, value: count },
      { metricName: `${name}_sum`, labels: {}, value: taken.totalMs / 1000 },
      { metricName: `${name}_count`, labels: {}, value: count },
    ]);
  });
}

function peers(monitor: Monitor): Metric[] {
  const mirrors = monitor.mirrors();
  const ofEach = (figure: (progress: MirrorProgress) => number | undefined): Sample[] =>
    mirrors.flatMap(({ name, direction, progress }) => {
      const value = progress && figure(progress);
      return value === undefined ? [] : { labels: { peer: name, direction }, value };
    });
  return [
    gauge(
      'aether_peer_up',
      'Whether the mirror is connected',
      ofEach(({ state }) => Number(state === 'live' || state === 'catching_up')),
    ),
    gauge(
      'aether_peer_lag_seconds',
      'The time since it was last known to miss nothing',
      ofEach(({ lagMs }) => Math.round(lagMs) / 1000),
    ),
    gauge(
      'aether_peer_unsent_events',
      'The most events that are still to be sent to the peer',
      ofEach(({ behind }) => behind),
    ),
  ];
}

function processes({ quic, uptimeMs }: Monitor): Metric[] {
  const { user, system } = process.cpuUsage();
  const own = [
    gauge('aether_uptime_seconds', 'The time since the relay started', uptimeMs / 1000),
    gauge('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss()),
    counter('process_cpu_seconds_total', 'Processor time of all threads', (user + system) / 1e6),
  ];
  if (!quic) return own;
  return [
    ...own,
    gauge('aether_quic_up', 'Whether the QUIC process is listening', quic.up),
    gauge('aether_quic_resident_memory_bytes', 'Its resident memory', quic.residentBytes),
    counter('aether_quic_restarts_total', 'How often it was replaced, by why', by('reason', quic.restarts)),
  ];
}

/** Returns how to answer a scrape. */
export function createMetrics(monitor: Monitor): () => Promise<{ text: string; contentType: string }> {
  const wordIndex = new Probe(() => monitor.relay.wordIndexState(), 0);
  const fromStore = async (): Promise<Metric[]> => {
    const [fault, bytes, disk, groups, cluster, words] = await Promise.all([
      monitor.fault.read(),
      monitor.storeBytes.read(),
      monitor.disk.read(),
      monitor.groups.read(),
      monitor.cluster?.read(),
      wordIndex.read(),
    ]);
    const backlogOf = (hasMembers: boolean): number =>
      sum(
        (groups ?? [])
          .filter(({ members }) => members > 0 === hasMembers)
          .map(({ backlog, waiting }) => backlog + waiting),
      );
    const backlog = groups && by('attended', Object.entries({ false: backlogOf(false), true: backlogOf(true) }));
    return [
      gauge('aether_store_up', 'Whether the store answers', fault === undefined),
      gauge('aether_store_bytes', 'The size of the store', bytes),
      gauge('aether_disk_free_bytes', "Free room on the data folder's disk", disk?.freeBytes),
      gauge('aether_disk_size_bytes', 'The size of that disk', disk?.totalBytes),
      gauge('aether_group_backlog_events', "Durable groups' events that wait for a member", backlog),
      gauge('aether_cluster_unread_events', 'What this node has yet to read of the shared log', cluster?.behind),
      gauge('aether_cluster_bus_up', 'Whether this node is connected to the bus', cluster?.isBusUp),
      gauge('aether_search_unindexed_events', 'Events that a search has to scan', words?.unindexed),
      gauge('aether_search_index_bytes', 'The size of the search index', words?.bytes),
    ];
  };
  return async () => {
    const ofStore = await fromStore();
    const all = [...traffic(monitor), ...timings(monitor), ...ofStore, ...peers(monitor), ...processes(monitor)];
    const registry = AggregatorRegistry.aggregate([all]);
    return { text: await registry.metrics(), contentType: registry.contentType };
  };
}
