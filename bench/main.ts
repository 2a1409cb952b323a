import { writeFileSync } from 'node:fs';
import { Command } from 'commander';
import { wholeNumber } from '../src/cli/client-options.js';
import { packEvents, unpackEvents } from '../storage/threaded/batch.js';
import { chartOf } from './chart.js';
import { CLUSTER } from './cluster.js';
import { Crowd, EPHEMERAL_KIND, STORED_KIND } from './events.js';
import type { Figure, Yardsticks } from './figures.js';
import { LARGE_SCENARIOS } from './large-scenarios.js';
import { LINK } from './link/scenarios.js';
import { ORDINARY_CLIENTS } from './ordinary-clients.js';
import { LARGE_QUERIES, QUERIES } from './queries.js';
import { REMOVALS } from './removals.js';
import { asMarkdown, reportOf } from './report.js';
import { type Run, SCENARIOS, type Scenarios } from './scenarios.js';
import { SEARCH } from './search.js';
import { STARTUP } from './startup.js';
import { LOAD } from './stress/load.js';
import { OVERSIZED } from './stress/oversized.js';
import { READERS } from './stress/readers.js';
import { WORK } from './work/scenarios.js';
import { measureSync, measureV } from './yardsticks.js';

const flags = new Command('npm run bench --')
  .option('--json', 'print JSON in place of a table')
  .option('--full', 'add the large cases: millions of events, 50,000 subscriptions, 5,000 connections')
  .option('--link', 'put QUIC beside TCP on clean, lossy and narrow links between network namespaces instead')
  .option('--stress', 'run the cases of bad input, slow readers, overload and loss instead')
  .option('--cluster', "run three relays on a PostgreSQL and a NATS of the benchmark's own instead")
  .option('--work', "put requests and durable jobs beside a NATS server of the benchmark's own instead")
  .option('--peer <url>', 'put the same Nostr load on this relay, which will keep the events')
  .option('--nats <url>', "measure this NATS server's latency, as a floor")
  .option('--chart <file>', 'also draw the rates as an SVG file')
  .option('--only <pattern>', 'run the scenarios whose names match')
  .option('--events <n>', 'events of an ingest, from 12,000 up', wholeNumber, 60_000)
  .option('--runs <n>', 'run everything this many times, and give the median and the range', wholeNumber, 1)
  .parse()
  .opts<{
    json?: true;
    full?: true;
    link?: true;
    stress?: true;
    cluster?: true;
    work?: true;
    peer?: string;
    nats?: string;
    only?: string;
    chart?: string;
    events: number;
    runs: number;
  }>();
if (flags.events < 12_000) throw new Error('--events must be 12,000 or more');
if (flags.runs < 1) throw new Error('--runs must be 1 or more');
if ([flags.full, flags.link, flags.stress, flags.cluster, flags.work].filter(Boolean).length > 1) {
  throw new Error('give only one of --full, --link, --stress, --cluster and --work');
}

const figures = new Map<string, Figure>();
/** Packed, because a large heap would make the generator's garbage collector a part of every figure. */
const signed = new Map<string, Uint8Array>();
const run: Run = {
  ...flags,
  count: flags.events,
  figures,
  events(set, count = flags.events) {
    const kind = set === 'ephemeral' ? EPHEMERAL_KIND : STORED_KIND;
    const packed =
      signed.get(set) ?? packEvents(new Crowd(set === 'nostr' ? 'nostr' : 'aether').sign(kind, flags.events));
    signed.set(set, packed);
    return unpackEvents(packed).slice(0, count);
  },
};

function chosenScenarios(): Scenarios {
  if (flags.cluster) return CLUSTER;
  if (flags.work) return WORK;
  if (flags.link) return LINK;
  if (flags.stress) return { ...OVERSIZED, ...READERS, ...LOAD };
  return {
    ...STARTUP,
    ...SCENARIOS,
    ...ORDINARY_CLIENTS,
    ...QUERIES,
    ...SEARCH,
    ...REMOVALS,
    ...(flags.full && { ...LARGE_SCENARIOS, ...LARGE_QUERIES }),
  };
}

async function runOnce(): Promise<Yardsticks> {
  figures.clear();
  // A peer keeps what it was sent, so the next run needs other events.
  signed.delete('nostr');
  // V is the best of samples taken all through the run, so a slow moment of the machine cannot flatter the ratios.
  let v = measureV();
  const syncMs = await measureSync();
  for (const [name, scenario] of Object.entries(chosenScenarios())) {
    if (!new RegExp(flags.only ?? '', 'i').test(name)) continue;
    console.error(`measuring ${name}`);
    for (const figure of await scenario(run)) figures.set(figure.name, figure);
    v = Math.max(v, measureV());
  }
  return { v, syncMs, figures: new Map(figures) };
}

const runs: Yardsticks[] = [];
while (runs.length < flags.runs) runs.push(await runOnce());
const report = reportOf(runs);
if (flags.chart) writeFileSync(flags.chart, chartOf(report));
console.log(flags.json ? JSON.stringify(report, null, 2) : asMarkdown(report));
