// What each step costs for one event, with nothing else running.
import { randomBytes } from 'node:crypto';
import Benchmark from 'benchmark';
import { Ruleset } from '../src/access/ruleset.js';
import { ByteWriter } from '../src/event/bytes/writer.js';
import { parseFilters } from '../src/event/filter/parse.js';
import { EventRecord } from '../src/event/record.js';
import { DEFAULT_LIMITS } from '../src/relay/limits.js';
import { SubscriptionIndex } from '../src/relay/reading/subscription-index.js';
import { forEachFrame } from '../src/transport/framing.js';
import { CipherState } from '../src/wire/cipher-state.js';
import { readRequests, writeFrames } from '../src/wire/codec.js';
import { unwrapNoise, wrapNoise } from '../src/wire/envelope.js';
import type { Format, FrequentMessage } from '../src/wire/messages.js';
import { KeyList } from '../storage/indexed/keys.js';
import { Terms } from '../storage/indexed/terms.js';
import { Crowd, STORED_KIND } from './events.js';
import { TEN_RULES } from './rules.js';

const COUNT = 25;
const [events, notes] = [new Crowd('aether').sign(STORED_KIND, COUNT), new Crowd('nostr').sign(STORED_KIND, COUNT)];
const suite = new Benchmark.Suite();
const step = (name: string, work: () => unknown): unknown => suite.add(name, work, { maxTime: 0.7 });
/** On new records, since a record remembers what it has worked out. */
const each = (name: string, work: (event: EventRecord) => unknown, all = events): unknown =>
  step(name, () => all.map(({ bytes }) => work(new EventRecord(bytes))));

const out = new ByteWriter();
function write(format: Format, messages: readonly FrequentMessage[]): Uint8Array {
  writeFrames(out.reset(), format, messages);
  return out.written;
}

each('verify an Ed25519 signature', (event) => event.hasValidSignature());
each('verify a Schnorr signature', (event) => event.hasValidSignature(), notes);
each('check an Aether id', (event) => event.hasValidId());
each('check a Nostr id', (event) => event.hasValidId(), notes);
each("write a Nostr event's JSON", (event) => event.json, notes);

const cipher = new CipherState(randomBytes(32));
for (const format of ['binary', 'flatbuffers'] as const) {
  const stream = Buffer.from(
    write(
      format,
      events.map((event) => ({ type: 'publish', event })),
    ),
  );
  const acks = events.map(({ id }) => ({ type: 'ack', eventId: id, status: 'stored' }) as const);
  const deliveries = events.map((event) => ({ type: 'event', subId: '1', event, cursor: '0badcafe-123456' }) as const);
  const noise = wrapNoise(format, stream);
  step(`${format}: unwrap Noise`, () => unwrapNoise(format, noise));
  step(`${format}: encrypt or decrypt`, () => cipher.encrypt(stream));
  step(`${format}: read a publish`, () => forEachFrame(stream, (frame) => readRequests(format, frame)));
  step(`${format}: write an ack`, () => write(format, acks));
  step(`${format}: write a delivery`, () => write(format, deliveries));
}

const index = new SubscriptionIndex();
for (let i = 0; i < 50_000; i++) {
  const filter = { [i % 2 === 0 ? 'authors' : '#p']: [randomBytes(32).toString('hex')] };
  index.add({ filters: parseFilters(filter, 'subscription', DEFAULT_LIMITS), offer: () => true });
}
each('look through 50,000 subscriptions', (event) => index.match(event));
const rules = new Ruleset({ rules: TEN_RULES }, { carriers: false });
const client = { door: 'quic', address: '127.0.0.1', pubkeys: new Set<string>() };
each('put to ten rules', (event) => rules.decide('publish', { event, client, now: Date.now() }));
const terms = new Terms(1);
each('make the index keys', (event) => terms.addKeys(event, new KeyList()));

console.log('| step | µs an event |\n| --- | --- |');
suite.on('cycle', ({ target }: Benchmark.Event) => {
  console.log(`| ${target.name} | ${(1e6 / COUNT / (target.hz as number)).toFixed(2)} |`);
});
suite.run();
