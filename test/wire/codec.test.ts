import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { toHex } from '../../src/event/bytes/platform.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { encodeMessage, readReplies, readRequests } from '../../src/wire/codec.js';
import { unwrap } from '../../src/wire/envelope.js';
import { eventMessageJson } from '../../src/wire/event-message.js';
import { MessageType } from '../../src/wire/generated/aether.js';
import { FORMATS } from '../../src/wire/messages.js';
import { framesOf } from './frames.js';
import { clientMessage, note, relayMessage } from './samples.js';

function meaning({ event, filters, ...rest }) {
  return {
    ...rest,
    event: event && toHex(event.bytes),
    filters: filters && parseFilters(filters, 'subscription', { defaultLimit: 500, maxLimit: 5000 }),
  };
}

describe.each(FORMATS)('%s', (format) => {
  test.each([
    ['client', clientMessage, readRequests],
    ['relay', relayMessage, readReplies],
  ])("a %s's messages keep their meaning and order", (_side, message, read) => {
    fc.assert(
      fc.property(fc.array(message), (sent) => {
        const received = framesOf(format, sent).flatMap((frame) => read(format, frame));
        expect(received.map(meaning)).toEqual(sent.map(meaning));
      }),
    );
  });
});

test('binary batches neighbours, within a bound on bytes', () => {
  const publishes = (count, content) =>
    Array.from({ length: count }, () => ({ type: 'publish', event: note({ content }) }));
  const sizes = (messages) => framesOf('binary', messages).map((frame) => readRequests('binary', frame).length);
  expect(sizes([...publishes(50, 'a'), { type: 'unsubscribe', subId: 's' }, ...publishes(2, 'a')])).toEqual([50, 1, 2]);
  expect(sizes(publishes(3, 'a'.repeat(40_000)))).toEqual([1, 1, 1]);
});

test('binary carries ids and keys as bytes, never as hex', () => {
  const event = note();
  const frames = framesOf('binary', [
    { type: 'event', subId: 's', event },
    { type: 'ack', eventId: event.id, status: 'stored' },
    { type: 'error', code: 'blocked', message: '', eventId: event.id },
    { type: 'subscribe', subId: 's', filters: { ids: [event.id], authors: [event.id] } },
  ]).map((frame) => Buffer.from(frame));
  expect(frames.map((frame) => frame.includes(event.idBytes) && !frame.includes(event.id))).toEqual(
    Array(4).fill(true),
  );
});

test('the subscribers of one event share its encoding', () => {
  const event = note();
  const deliver = () => framesOf('binary', [{ type: 'event', subId: 's', event }]);
  const [first, second, shared] = [deliver(), deliver(), event.flatTable];
  expect([second, deliver()]).toEqual([first, first]);
  expect(event.flatTable).toBe(shared);
  expect(shared).toBeInstanceOf(Uint8Array);
});

test.each(['subscribed', 'unsubscribed', 'eose'])('%s travels as ACK in flatbuffers', (type) => {
  expect(unwrap(encodeMessage('flatbuffers', { type, subId: 's' })).type).toBe(MessageType.ACK);
});

test('the JSON event message names a foreign protocol and stays on one line', () => {
  const event = note({ content: 'two\nlines' }, 'nostr');
  const text = Buffer.from(eventMessageJson('a\n"b', event, 'c')).toString();
  expect(text).not.toContain('\n');
  expect(JSON.parse(text)).toMatchObject({ sub_id: 'a\n"b', protocol: 'nostr', cursor: 'c', event: { id: event.id } });
  expect(Object.keys(JSON.parse(Buffer.from(eventMessageJson('s', note())).toString()))).toEqual([
    'type',
    'sub_id',
    'event',
  ]);
});
