import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { measureV, signedEvents } from './load.js';
import { quicLatencies } from './native.js';
import { withRelay } from './relay-process.js';
import { EPHEMERAL_KIND, SCENARIOS, STORED_KIND } from './scenarios.js';

const { values } = parseArgs({
  options: { events: { type: 'string', default: '40000' }, only: { type: 'string', default: '' } },
});
const count = Number(values.events);
if (!Number.isInteger(count) || count < 100) throw new Error('--events must be a whole number from 100 up');

const whole = (number: number): string => Math.round(number).toLocaleString('en-US');
// V is the best of samples taken all through the run, so a slow moment of the machine cannot flatter the ratios.
let v = measureV();
const rates = new Map<string, number>();
for (const { name, protocol, kind, run } of SCENARIOS.filter(({ name }) => name.includes(values.only))) {
  console.error(`measuring ${name}`);
  const events = signedEvents(protocol, kind, count);
  rates.set(name, await withRelay((relay) => run(relay, events)));
  v = Math.max(v, measureV());
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}; V = ${whole(v)} verifications a second\n`,
);
console.log('| ingest | events a second | × V |\n| --- | --- | --- |');
for (const [name, rate] of rates) console.log(`| ${name} | ${whole(rate)} | ${(rate / v).toFixed(2)} |`);

console.log('\n| publish to delivery | p50 | p99 |\n| --- | --- | --- |');
for (const [name, kind] of Object.entries({ 'QUIC, ephemeral': EPHEMERAL_KIND, 'QUIC, stored': STORED_KIND })) {
  if (!name.includes(values.only)) continue;
  const events = signedEvents('aether', kind, Math.ceil(count / 20));
  const latencies = (await withRelay((relay) => quicLatencies(relay, events))).sort((a, b) => a - b);
  const percentile = (share: number): string => `${latencies[Math.floor(latencies.length * share)]?.toFixed(2)} ms`;
  console.log(`| ${name} | ${percentile(0.5)} | ${percentile(0.99)} |`);
}
