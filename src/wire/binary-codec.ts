// The messages of the `binary` format, whose tables are in fbs/binary.fbs.
import { Builder, type Offset } from 'flatbuffers';
import { fromHex, toHex } from '../event/bytes/platform.js';
import { type ErrorCode, RelayError } from '../event/errors.js';
import { PUBLISH_STATUSES } from '../event/status.js';
import { MAX_BATCH_ITEMS } from './batch.js';
import { readEvent } from './binary-event.js';
import { listOf, readFilter, writeFilters, writeText } from './binary-filter.js';
import { unwrap, wrap } from './envelope.js';
import * as fb from './generated/aether.js';
import {
  type ClientMessage,
  type ErrorMessage,
  invalidMessage,
  type RareMessage,
  type RelayMessage,
  type Request,
  readRequest,
} from './messages.js';
import { verified } from './verify.js';

const { AckType, MessageType } = fb;
const frameBuilder = new Builder();

export function binaryFrame(type: fb.MessageType, writeRoot: (builder: Builder) => Offset): Uint8Array {
  frameBuilder.clear();
  frameBuilder.finish(writeRoot(frameBuilder));
  return wrap(type, frameBuilder.asUint8Array());
}

export function encodeBinary(message: RareMessage): Uint8Array {
  switch (message.type) {
    case 'subscribe':
      return binaryFrame(MessageType.SUBSCRIBE, (builder) =>
        fb.Subscribe.createSubscribe(
          builder,
          writeText(builder, message.subId),
          writeFilters(builder, message.filters),
          writeText(builder, message.after),
        ),
      );
    case 'unsubscribe':
      return binaryFrame(MessageType.UNSUBSCRIBE, (builder) =>
        fb.Unsubscribe.createUnsubscribe(builder, writeText(builder, message.subId)),
      );
    case 'subscribed':
      return subscriptionAck(AckType.SUBSCRIBED, message.subId);
    case 'unsubscribed':
      return subscriptionAck(AckType.UNSUBSCRIBED, message.subId);
    case 'eose':
      return subscriptionAck(AckType.EOSE, message.subId, message.cursor);
    case 'error':
      return binaryFrame(MessageType.ERROR, (builder) =>
        fb.Refusal.createRefusal(
          builder,
          writeText(builder, message.code),
          writeText(builder, message.message),
          writeId(builder, message.eventId),
          writeText(builder, message.subId),
          message.retryAfterMs === undefined ? null : Math.ceil(message.retryAfterMs),
          message.pow ?? null,
        ),
      );
  }
}

function writeId(builder: Builder, id: string | undefined): Offset {
  return id === undefined ? 0 : builder.createByteVector(fromHex(id));
}

function subscriptionAck(type: fb.AckType, subId: string, cursor?: string): Uint8Array {
  return binaryFrame(MessageType.ACK, (builder) => {
    const ack = fb.Ack.createAck(builder, type, 0, 0, writeText(builder, subId), writeText(builder, cursor));
    return fb.AckBatch.createAckBatch(builder, fb.AckBatch.createAcksVector(builder, [ack]));
  });
}

/** Throws a RelayError if the frame as a whole is malformed. */
export function readBinaryRequests(frame: Uint8Array): Request[] {
  const { type, payload } = unwrap(frame);
  switch (type) {
    case MessageType.PUBLISH: {
      const batch = fb.PublishBatch.getRootAsPublishBatch(verified(payload, 'PublishBatch'));
      return batchOf(batch.eventsLength(), (i) => batch.events(i)).map(readPublish);
    }
    case MessageType.SUBSCRIBE:
      return [readSubscribe(fb.Subscribe.getRootAsSubscribe(verified(payload, 'Subscribe')))];
    case MessageType.UNSUBSCRIBE: {
      const table = fb.Unsubscribe.getRootAsUnsubscribe(verified(payload, 'Unsubscribe'));
      return [{ type: 'unsubscribe', subId: present(table.subId(), 'sub_id') }];
    }
    default:
      throw invalidMessage(`a client cannot send ${MessageType[type]} here`);
  }
}

function readPublish(table: fb.Event): Request {
  return readRequest(
    () => ({ type: 'publish', event: readEvent(table) }),
    () => ({ eventId: readId(table.idArray()) }),
  );
}

function readSubscribe(table: fb.Subscribe): Request {
  const subId = present(table.subId(), 'sub_id');
  const read = (): ClientMessage => ({
    type: 'subscribe',
    subId,
    filters: batchOf(table.filtersLength(), (i) => table.filters(i)).map(readFilter),
    after: table.after() ?? undefined,
  });
  return readRequest(read, () => ({ subId }));
}

/** Throws a RelayError if any part of the frame is malformed. */
export function readBinaryReplies(frame: Uint8Array): RelayMessage[] {
  const { type, payload } = unwrap(frame);
  switch (type) {
    case MessageType.EVENT: {
      const batch = fb.EventBatch.getRootAsEventBatch(verified(payload, 'EventBatch'));
      return batchOf(batch.deliveriesLength(), (i) => batch.deliveries(i)).map(readDelivery);
    }
    case MessageType.ACK: {
      const batch = fb.AckBatch.getRootAsAckBatch(verified(payload, 'AckBatch'));
      return batchOf(batch.acksLength(), (i) => batch.acks(i)).map(readAck);
    }
    case MessageType.ERROR:
      return [readRefusal(fb.Refusal.getRootAsRefusal(verified(payload, 'Refusal')))];
    default:
      throw invalidMessage(`a relay cannot send ${MessageType[type]} here`);
  }
}

function readDelivery(table: fb.Delivery): RelayMessage {
  return {
    type: 'event',
    subId: present(table.subId(), 'sub_id'),
    event: readEvent(present(table.event(), 'event')),
    cursor: table.cursor() ?? undefined,
  };
}

function readAck(table: fb.Ack): RelayMessage {
  const type = table.type();
  if (type === AckType.PUBLISHED) {
    const status = present(PUBLISH_STATUSES[table.status()], 'a known status');
    return { type: 'ack', eventId: present(readId(table.eventIdArray()), 'an event_id of 32 bytes'), status };
  }
  const subId = present(table.subId(), 'sub_id');
  if (type === AckType.SUBSCRIBED) return { type: 'subscribed', subId };
  if (type === AckType.UNSUBSCRIBED) return { type: 'unsubscribed', subId };
  if (type === AckType.EOSE) return { type: 'eose', subId, cursor: table.cursor() ?? undefined };
  throw invalidMessage(`unknown ack type ${type}`);
}

function readRefusal(table: fb.Refusal): ErrorMessage {
  return {
    type: 'error',
    code: present(table.code(), 'code') as ErrorCode,
    message: table.message() ?? '',
    eventId: readId(table.eventIdArray()),
    subId: table.subId() ?? undefined,
    retryAfterMs: table.retryAfterMs() ?? undefined,
    pow: table.pow() ?? undefined,
  };
}

function readId(id: Uint8Array | null): string | undefined {
  return id?.length === 32 ? toHex(id) : undefined;
}

function batchOf<Item>(length: number, itemAt: (index: number) => Item | null): Item[] {
  if (length > MAX_BATCH_ITEMS) throw new RelayError('too_large', `a batch may hold at most ${MAX_BATCH_ITEMS} items`);
  return listOf(length, itemAt);
}

function present<Value>(value: Value | null | undefined, name: string): Value {
  if (value === null || value === undefined) throw invalidMessage(`the message lacks ${name}`);
  return value;
}
