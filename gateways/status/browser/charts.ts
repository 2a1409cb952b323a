// Which charts there are.
import type { Point } from '../answers.js';
import type { ChartPlan, Series } from './chart.js';
import { BYTES, COUNT, DURATION, PERCENT, RATE } from './units.js';

type Figure = { [Name in keyof Point]: Point[Name] extends number | null ? Name : never }[keyof Point];

/** One fewer than there are colours. */
const MAX_REASONS = 4;

const perSecond = (count: number, { ms }: Point): number => (1000 * count) / ms;
const levels = (labels: Partial<Record<Figure, string>>) => (): Series[] =>
  Object.entries(labels).map(([name, label]) => [label, (point) => point[name as Figure]]);

/** By error code, the commonest first. */
export function refusalsIn(points: readonly Point[]): Map<string, number> {
  const totals = new Map<string, number>();
  for (const [code, count] of points.flatMap(({ refusals }) => Object.entries(refusals)))
    totals.set(code, (totals.get(code) ?? 0) + count);
  return new Map([...totals].sort(([, a], [, b]) => b - a));
}

function reasons(points: readonly Point[]): Series[] {
  const codes = [...refusalsIn(points).keys()];
  const seriesOf = (label: string, some: string[]): Series => [
    label,
    (point) =>
      perSecond(
        some.reduce((sum, code) => sum + (point.refusals[code] ?? 0), 0),
        point,
      ),
  ];
  const others = codes.splice(MAX_REASONS);
  // By name, so that two reasons do not swap colours as one overtakes the other.
  const named = codes.sort().map((code) => seriesOf(code, [code]));
  return named.length === 0
    ? [seriesOf('any reason', [])]
    : others.length > 0
      ? [...named, seriesOf('others', others)]
      : named;
}

export const CHARTS: readonly ChartPlan[] = [
  {
    id: 'events',
    title: 'Events',
    unit: RATE,
    series: () => [
      ['accepted', (point) => perSecond(point.accepted, point)],
      ['delivered', (point) => perSecond(point.deliveries, point)],
    ],
  },
  {
    id: 'publish',
    title: 'Publish latency',
    unit: DURATION,
    series: levels({ publish_p50_ms: 'median', publish_p99_ms: 'p99' }),
    whenEmpty: 'Too few events yet: 1 in 16 is timed',
  },
  { id: 'refusals', title: 'Refusals', unit: RATE, series: reasons },
  {
    id: 'connections',
    title: 'Clients',
    unit: COUNT,
    series: levels({ connections: 'connections', subscriptions: 'subscriptions' }),
  },
  {
    id: 'store-latency',
    title: 'Store latency, p99',
    unit: DURATION,
    series: levels({ commit_p99_ms: 'write', query_p99_ms: 'read' }),
  },
  {
    id: 'queues',
    title: 'Events waiting',
    unit: COUNT,
    series: levels({ unanswered: 'for an answer', uncommitted: 'for the store' }),
  },
  { id: 'store', title: 'Store size', unit: BYTES, series: levels({ store_bytes: 'size' }), whenEmpty: 'Not known' },
  { id: 'disk', title: 'Free disk', unit: BYTES, series: levels({ free_bytes: 'free' }), whenEmpty: 'Not known' },
  {
    id: 'lag',
    title: 'Peer lag',
    unit: DURATION,
    series: levels({ peer_lag_ms: 'slowest peer' }),
    whenEmpty: 'This relay has no peers',
  },
  { id: 'unsent', title: 'Unsent to clients', unit: BYTES, series: levels({ unsent_bytes: 'all connections' }) },
  { id: 'memory', title: 'Memory', unit: BYTES, series: levels({ memory_bytes: 'resident' }) },
  { id: 'cpu', title: 'Processor', unit: PERCENT, series: levels({ cpu_percent: 'of one core' }) },
];
