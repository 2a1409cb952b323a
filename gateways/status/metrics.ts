import { setTimeout } from 'node:timers/promises';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { PUBLISH_STATUSES } from '../../src/event/status.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Timing } from '../../src/relay/stats.js';

type Sample = readonly [labels: Record<string, string>, value: number];

const BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];
const STORE_WAIT_MS = 1000;
const TIMINGS: Record<Timing, string> = {
  publish: 'From reading an event to answering it; one event in 16 is timed',
  commit: 'One write of the store, its sync included',
  query: 'One page read from the store',
};

/** The child process that QUIC runs in, if it does. */
export interface QuicProcess {
  readonly up: boolean;
  readonly residentBytes: number;
  readonly restarts: ReadonlyMap<string, number>;
}

/** The relay's counts in Prometheus's terms. No label ever holds a client's text. */
export function createMetrics(relay: Relay, quic: QuicProcess | undefined): Registry {
  const { stats } = relay;
  const registry = new Registry();
  const registers = [registry];
  const read = (
    Kind: typeof Counter | typeof Gauge,
    name: string,
    help: string,
    labelNames: string[],
    samples: () => Sample[] | Promise<Sample[]>,
  ): void => {
    const collect = async (): Promise<void> => {
      const taken = await samples();
      metric.reset();
      // Without labels it would show 0 for a figure that is not known.
      if (labelNames.length === 0) metric.remove();
      for (const [labels, value] of taken) metric.inc(labels, value);
    };
    const metric: Counter | Gauge = new Kind({ name, help, labelNames, registers, collect });
  };
  const by = (label: string, counts: Iterable<readonly [string, number]>): Sample[] =>
    [...counts].map(([value, count]) => [{ [label]: value }, count]);

  read(Counter, 'aether_events_total', 'Events published, by how they were answered', ['protocol', 'outcome'], () =>
    [...stats.events].flatMap(([protocol, counts]) =>
      [...new Set([...PUBLISH_STATUSES, 'internal' as const, ...counts.keys()])].map(
        (outcome): Sample => [{ protocol, outcome }, counts.get(outcome) ?? 0],
      ),
    ),
  );
  read(Counter, 'aether_refusals_total', 'Other requests refused, malformed events among them', ['code'], () =>
    by('code', stats.refusals),
  );
  read(Counter, 'aether_deliveries_total', 'Events sent to subscriptions', [], () => [[{}, stats.deliveries]]);
  read(Gauge, 'aether_connections', 'Open connections and requests', ['door'], () =>
    by('door', relay.gauges().connections),
  );
  read(Gauge, 'aether_subscriptions', 'Open subscriptions', [], () => [[{}, relay.gauges().subscriptions]]);
  read(Gauge, 'aether_group_members', 'Subscriptions that are in a group', ['durable'], () => {
    const { members, durableMembers } = relay.gauges().groups;
    return by('durable', Object.entries({ false: members, true: durableMembers }));
  });
  read(Gauge, 'aether_group_durable', 'Durable groups that have members here', [], () => [
    [{}, relay.gauges().groups.durableGroups],
  ]);
  read(Gauge, 'aether_group_events', "Those groups' events that are unsettled or dead", ['state'], () => {
    const { unsettled, dead } = relay.gauges().groups;
    return by('state', Object.entries({ unsettled, dead }));
  });
  read(Counter, 'aether_group_events_total', "What has happened to durable groups' events", ['outcome'], () =>
    by('outcome', Object.entries(stats.jobs)),
  );
  read(Gauge, 'aether_wills', 'Wills that sessions have left', [], () => [[{}, relay.gauges().wills]]);
  read(Gauge, 'aether_queue_events', 'Events that wait', ['queue'], () =>
    by('queue', Object.entries(relay.gauges().queues)),
  );
  read(Gauge, 'aether_backlog_bytes', 'Bytes that wait to be sent', [], () => [[{}, relay.gauges().backlogBytes]]);
  read(Gauge, 'aether_log_head', 'The number of the last stored event', [], () => [[{}, relay.head]]);
  // The other figures are most wanted when the store is in trouble.
  const ofWordIndex = (field: 'unindexed' | 'bytes') => async (): Promise<Sample[]> => {
    const late = setTimeout(STORE_WAIT_MS, undefined, { ref: false });
    const state = await Promise.race([relay.wordIndexState().catch(() => undefined), late]);
    return state ? [[{}, state[field]]] : [];
  };
  read(Gauge, 'aether_search_unindexed_events', 'Events that a search has to scan', [], ofWordIndex('unindexed'));
  read(Gauge, 'aether_search_index_bytes', 'The size of the search index', [], ofWordIndex('bytes'));
  read(Gauge, 'aether_pow_bits', 'The proof of work demanded now', [], () => [[{}, relay.difficulty.bits]]);
  read(Gauge, 'process_resident_memory_bytes', 'Resident memory', [], () => [[{}, process.memoryUsage.rss()]]);
  read(Counter, 'process_cpu_seconds_total', 'Processor time of all threads', [], () => {
    const { user, system } = process.cpuUsage();
    return [[{}, (user + system) / 1e6]];
  });
  if (quic) {
    read(Gauge, 'aether_quic_up', 'Whether the QUIC process is listening', [], () => [[{}, Number(quic.up)]]);
    read(Gauge, 'aether_quic_resident_memory_bytes', 'Its resident memory', [], () => [[{}, quic.residentBytes]]);
    read(Counter, 'aether_quic_restarts_total', 'How often it was replaced, by why', ['reason'], () =>
      by('reason', quic.restarts),
    );
  }

  const histograms = new Map(
    Object.entries(TIMINGS).map(([timing, help]) => [
      timing,
      new Histogram({ name: `aether_${timing}_seconds`, help, buckets: BUCKETS, registers }),
    ]),
  );
  const closes = new Counter({
    name: 'aether_closes_total',
    help: 'Connections and requests that ended, by why',
    labelNames: ['door', 'reason'],
    registers,
  });
  stats.watchers.push({
    timed: (timing, ms) => histograms.get(timing)?.observe(ms / 1000),
    closed: ({ door }, reason) => closes.inc({ door, reason }),
  });
  return registry;
}
