// The dashboard and the alert rules in monitoring/.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { connect, Key } from '../../src/client/index.js';
import { joinCluster } from '../../src/network/cluster/node.js';
import { relayWith } from '../federation/support.js';
import { fileOf, outcome } from '../membrane/support.js';
import { call, socketTo, until } from '../support/doors.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { scrape, stickyStore } from './support.js';

const pathOf = (name: string) => fileURLToPath(new URL(`../../${name}`, import.meta.url));
const ALERTS = pathOf('monitoring/alerts.yml');
const { rules } = parse(readFileSync(ALERTS, 'utf8')).groups[0];
const dashboard = JSON.parse(readFileSync(pathOf('monitoring/grafana-dashboard.json'), 'utf8'));
const targets = dashboard.panels.flatMap(({ targets = [] }) => targets);

function promtool(words: string[], input?: string) {
  const { status, stdout, stderr } = spawnSync(process.env.PROMTOOL ?? 'promtool', words, { input, encoding: 'utf8' });
  return status === 0 ? 'ok' : `${stdout}${stderr}`;
}
const noPromtool = promtool(['--version']) !== 'ok';

/** Of two relays that have every part between them, and have refused and closed something. */
async function everySample() {
  const peers = [{ url: (await startRelay()).urls.tcp, direction: 'up' }];
  const relay = await relayWith(peers, {
    storage: 'sqlite',
    quicIsolation: 'on',
    rateLimit: 1000,
    maxConnectionsPerAddress: 2,
  });
  await call(relay.urls.http, '/v1/query', { filters: {} });
  const { socket } = await socketTo(relay.urls.ws);
  await outcome(connect(relay.urls.tcp));
  socket.pause();
  socket.send(JSON.stringify({ type: 'subscribe', sub_id: 's', filters: {} }));
  const large = () => Key.generate().sign({ kind: 20_001, content: 'x'.repeat(1_000_000) });
  await until(async () => {
    await relay.client.publish(large());
    return 'aether_closes_total{door="ws",reason="slow_consumer"}' in (await scrape(relay));
  });
  const { store } = stickyStore();
  const node = await startRelay({ store: Object.assign(store, { shared: store }) });
  cleanUp(joinCluster(node.relay, { isConnected: true, send() {}, listen() {}, async close() {} }));
  const text = String((await call(relay.urls.http, '/metrics')).bytes);
  return { text, samples: Object.keys({ ...(await scrape(relay)), ...(await scrape(node)) }) };
}

test('every metric, label and value that they name is on a real relay, and every metric is in the manual', async () => {
  const { text, samples } = await everySample();
  const uses = [
    ...rules.map(({ expr, annotations }) => [expr, annotations.summary]),
    ...targets.map(({ expr, legendFormat }) => [expr, legendFormat]),
    [dashboard.templating.list[1].query, ''],
  ];
  const missing: string[] = [];
  for (const [expr, wording] of uses) {
    const used = [...expr.matchAll(/\b((?:aether|process)_\w+)(?:\{(.*?)\})?/g)].flatMap(([, name, selector = '']) => {
      const own = samples.filter((sample) => sample.split('{')[0] === name);
      const pairs = [...selector.matchAll(/(\w+)[=!~]+"(.*?)"/g)].filter(([, label]) => label !== 'instance');
      const wanted = pairs.flatMap(([, label, values]) => values.split('|').map((value) => `${label}="${value}"`));
      missing.push(...[name, ...wanted].filter((part) => !own.some((sample) => sample.includes(part))));
      return own;
    });
    const grouped = [...expr.matchAll(/\b(?:by|on) \((.*?)\)/g)].flatMap(([, labels]) => labels.split(', '));
    const worded = [...wording.matchAll(/\{\{(?: \$labels\.)?(\w+)/g)].map(([, label]) => label);
    const labels = [...grouped, ...worded].filter((label) => label !== 'instance');
    missing.push(...labels.filter((label) => !used.some((sample) => new RegExp(`[{,]${label}=`).test(sample))));
  }
  expect([uses.length > 40, missing]).toEqual([true, []]);

  const manual = readFileSync(pathOf('docs/monitoring.md'), 'utf8');
  const names = [...[...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name), ...rules.map(({ alert }) => alert)];
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
  // Its linter takes these bits for an amount of data.
  if (!noPromtool) expect(promtool(['check', 'metrics'], text.replaceAll('pow_bits', 'pow'))).toBe('ok');
});

test.skipIf(noPromtool)("Prometheus takes the rules, and the dashboard's queries", () => {
  const asRules = targets.map(({ expr }, i) => ({
    record: `panel${i}`,
    expr: expr.replaceAll('$__rate_interval', '1m').replaceAll('$instance', '.*'),
  }));
  expect(promtool(['check', 'rules', ALERTS, fileOf({ groups: [{ name: 'dashboard', rules: asRules }] })])).toBe('ok');
});

/** A value for each minute of an hour. */
const HEALTHY = {
  'up{}': '1x60',
  'aether_store_up{}': '1x60',
  'aether_events_total{outcome="stored"}': '0+100x60',
  'aether_events_total{outcome="internal"}': '3x60',
  'aether_refusals_total{code="internal"}': '0x60',
  'aether_queue_events{queue="commit"}': '5x60',
  'aether_queue_events{queue="unanswered"}': '5x60',
  'aether_commit_seconds_count{}': '0+100x60',
  'aether_disk_free_bytes{}': '50e9-1e6x60',
  'aether_disk_size_bytes{}': '80e9x60',
  'aether_publish_seconds_bucket{le="0.25"}': '0+100x60',
  'aether_publish_seconds_bucket{le="1"}': '0+100x60',
  'aether_publish_seconds_bucket{le="+Inf"}': '0+100x60',
  'aether_closes_total{reason="slow_consumer"}': '0+1x60',
  'aether_peer_lag_seconds{}': '2x60',
  'aether_group_backlog_events{attended="false"}': '0x60',
  'aether_group_backlog_events{attended="true"}': '9000-10x60',
  'aether_group_events_total{outcome="dead"}': '2x60',
  'aether_cluster_bus_up{}': '1x60',
  'aether_quic_up{}': '1x60',
  'aether_quic_restarts_total{reason="hung"}': '1x60',
};
const TROUBLES: [alert: string, series: Partial<typeof HEALTHY>][] = [
  ['AetherRelayDown', { 'up{}': '0x60' }],
  ['AetherStoreDown', { 'aether_store_up{}': '0x60' }],
  ['AetherInternalErrors', { 'aether_events_total{outcome="internal"}': '0x58 1 1' }],
  ['AetherInternalErrors', { 'aether_refusals_total{code="internal"}': '0x58 1 1' }],
  ['AetherWritesStalled', { 'aether_commit_seconds_count{}': '7x60' }],
  [
    'AetherWritesStalled',
    { 'aether_queue_events{queue="commit"}': '0x60', 'aether_events_total{outcome="stored"}': '7x60' },
  ],
  ['AetherDiskLow', { 'aether_disk_free_bytes{}': '1e9x60' }],
  ['AetherDiskFilling', { 'aether_disk_free_bytes{}': '50e9-3e8x60' }],
  ['AetherPublishSlow', { 'aether_publish_seconds_bucket{le="0.25"}': '0+90x60' }],
  ['AetherClientsDropped', { 'aether_closes_total{reason="slow_consumer"}': '0+20x60' }],
  ['AetherPeerBehind', { 'aether_peer_lag_seconds{}': '0+60x60' }],
  ['AetherJobsUnattended', { 'aether_group_backlog_events{attended="false"}': '4x60' }],
  ['AetherJobsPilingUp', { 'aether_group_backlog_events{attended="true"}': '0+100x60' }],
  ['AetherJobsDead', { 'aether_group_events_total{outcome="dead"}': '0x58 1 1' }],
  ['AetherBusDown', { 'aether_cluster_bus_up{}': '0x60' }],
  ['AetherQuicDown', { 'aether_quic_up{}': '0x60' }],
  ['AetherQuicRestarted', { 'aether_quic_restarts_total{reason="hung"}': '0x58 1 1' }],
];

test.skipIf(noPromtool)('each alert fires alone for its own trouble, and none for a healthy relay', () => {
  const caseOf = (alerts: string[], changes = {}) => ({
    interval: '1m',
    input_series: Object.entries({ ...HEALTHY, ...changes }).map(([series, values]) => ({
      series: series.replace('{', '{job="aether",instance="relay",'),
      values: values.replace(/(\d+)e(\d+)/g, (number) => String(Number(number))),
    })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: '60m',
        exp_samples: alerts.map((alert) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
      },
    ],
  });
  const tests = [caseOf([]), ...TROUBLES.map(([alert, changes]) => caseOf([alert], changes))];
  expect(new Set(TROUBLES.map(([alert]) => alert))).toEqual(new Set(rules.map(({ alert }) => alert)));
  expect(promtool(['test', 'rules', fileOf({ rule_files: [ALERTS], evaluation_interval: '1m', tests })])).toBe('ok');
});
