import fc from 'fast-check';
import { toHex } from '../../src/event/bytes/platform.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { createSigner, signEvent } from '../../src/event/sign.js';
import { ACK_STATUSES } from '../../src/wire/messages.js';
import { GROUP_ACTIONS, OUTCOMES } from '../../src/wire/work.js';

const secret = new Uint8Array(32).fill(7);
const signers = Object.fromEntries(PROTOCOLS.map((protocol) => [protocol, createSigner(protocol, secret)]));
let serial = 0;

/** A signed event that no earlier call gave. */
export function note(body = {}, protocol = 'aether') {
  const createdAt = BigInt(1_700_000_000 + serial++) * 1_000_000_000n;
  return signEvent(signers[protocol], { kind: 1, createdAt, tags: [['t', 'test']], content: 'hello', ...body });
}

const text = fc.oneof(fc.string({ unit: 'binary', maxLength: 20 }), fc.constantFrom('', '\ufeffmark', 'a\0"\\\n'));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const id = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => toHex(bytes));
const uint64 = fc.bigInt(0n, 2n ** 64n - 1n);
const key = fc.stringMatching(/^[a-z_]{1,8}$/);
const tag = fc.tuple(key, fc.array(text, { maxLength: 3 })).map(([name, values]) => [name, ...values]);
const seconds = fc.bigInt(0n, 2n ** 33n).map((time) => time * 1_000_000_000n);

const events = (protocol, fields) => fc.record(fields).map((body) => note(body, protocol));
const anyEvent = fc.oneof(
  events('aether', { kind: fc.nat(39_999), createdAt: uint64, tags: fc.array(tag), content: fc.uint8Array() }),
  events('aether', { content: text }),
  events('nostr', { kind: fc.nat(65_535), createdAt: seconds, tags: fc.array(fc.array(text)), content: text }),
  events('anp2', { kind: fc.maxSafeNat(), createdAt: seconds, tags: fc.array(tag), content: text }),
);

const few = (arbitrary) => fc.array(arbitrary, { maxLength: 3 });
const anyFilter = fc.record(
  {
    protocols: fc.subarray([...PROTOCOLS]),
    ids: few(id),
    authors: few(fc.tuple(id, fc.integer({ min: 1, max: 64 })).map(([hex, length]) => hex.slice(0, length))),
    kinds: few(fc.maxSafeNat()),
    '#t': few(text),
    tags: few(tag),
    since: uint64,
    until: uint64,
    limit: fc.oneof(fc.nat(3), fc.maxSafeNat()),
  },
  { requiredKeys: [] },
);

const message = (type, fields) => fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true });
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const terms = record({
  name: text,
  chain: maybe(few(text)),
  durable: maybe(fc.constant(true)),
  maxPending: maybe(fc.nat()),
  ackWaitMs: maybe(fc.nat()),
  maxAttempts: maybe(fc.nat()),
});
const summary = record({
  owner: id,
  name: text,
  members: fc.nat(),
  backlog: fc.maxSafeNat(),
  backlogIsPartial: fc.boolean(),
  held: fc.nat(),
  waiting: fc.nat(),
  dead: fc.nat(),
});

export const clientMessage = fc.oneof(
  message('publish', { event: anyEvent }),
  message('subscribe', {
    subId: text,
    filters: fc.oneof(anyFilter, few(anyFilter)),
    after: maybe(text),
    group: maybe(terms),
  }),
  message('unsubscribe', { subId: text, drain: maybe(fc.constant(true)) }),
  message('settle', { subId: text, eventId: id, outcome: fc.constantFrom(...OUTCOMES), delayMs: maybe(fc.nat()) }),
  message('will', { event: fc.option(anyEvent) }),
  message('groups', {
    subId: text,
    action: fc.constantFrom(...GROUP_ACTIONS),
    name: maybe(text),
    eventIds: maybe(few(id)),
    after: maybe(text),
  }),
);

export const relayMessage = fc.oneof(
  message('ack', { eventId: id, status: fc.constantFrom(...ACK_STATUSES), receivers: maybe(fc.nat()) }),
  message('withdrawn', {}),
  message('report', { subId: text, groups: few(summary), count: fc.nat(), next: maybe(text) }),
  message('event', { subId: text, event: anyEvent, cursor: text, attempt: fc.integer({ min: 1 }) }),
  message('subscribed', { subId: text }),
  message('unsubscribed', { subId: text }),
  message('eose', { subId: text, cursor: maybe(text) }),
  message('event', { subId: text, event: anyEvent, cursor: maybe(text) }),
  message('error', {
    code: fc.constantFrom('blocked', 'rate_limited'),
    message: text,
    eventId: maybe(id),
    subId: maybe(text),
    retryAfterMs: maybe(fc.nat()),
  }),
);
