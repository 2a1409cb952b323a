// The messages of the `binary` format, whose tables are in fbs/binary.fbs.
import { Builder, type Offset } from 'flatbuffers';
import { fromHex } from '../event/bytes/platform.js';
import type { ErrorCode } from '../event/errors.js';
import { readEvent } from './binary-event.js';
import { batchOf, present, readId } from './binary-fields.js';
import { readFilter, writeFilters, writeText } from './binary-filter.js';
import {
  readOrder,
  readReport,
  readSettlement,
  readTerms,
  writeOrder,
  writeReport,
  writeTerms,
  writeWill,
} from './binary-work.js';
import { unwrap, wrap } from './envelope.js';
import * as fb from './generated/aether.js';
import {
  ACK_STATUSES,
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
      return binaryFrame(MessageType.SUBSCRIBE, (builder) => writeSubscribe(builder, message));
    case 'unsubscribe':
      return binaryFrame(MessageType.UNSUBSCRIBE, (builder) =>
        fb.Unsubscribe.createUnsubscribe(builder, writeText(builder, message.subId), message.drain ?? false),
      );
    case 'will':
      return binaryFrame(MessageType.WILL, (builder) => writeWill(builder, message.event));
    case 'groups':
      return binaryFrame(MessageType.GROUPS, (builder) => writeOrder(builder, message.subId, message));
    case 'report':
      return binaryFrame(MessageType.GROUPS, (builder) => writeReport(builder, message.subId, message));
    case 'withdrawn':
      return subscriptionAck(AckType.WITHDRAWN);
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

function writeSubscribe(builder: Builder, message: Extract<ClientMessage, { type: 'subscribe' }>): Offset {
  const [subId, after] = [writeText(builder, message.subId), writeText(builder, message.after)];
  const [filters, group] = [
    writeFilters(builder, message.filters),
    message.group && writeTerms(builder, message.group),
  ];
  fb.Subscribe.startSubscribe(builder);
  fb.Subscribe.addSubId(builder, subId);
  fb.Subscribe.addFilters(builder, filters);
  fb.Subscribe.addAfter(builder, after);
  fb.Subscribe.addGroup(builder, group ?? 0);
  return fb.Subscribe.endSubscribe(builder);
}

function writeId(builder: Builder, id: string | undefined): Offset {
  return id === undefined ? 0 : builder.createByteVector(fromHex(id));
}

function subscriptionAck(type: fb.AckType, subId?: string, cursor?: string): Uint8Array {
  return binaryFrame(MessageType.ACK, (builder) => {
    const ack = fb.Ack.createAck(builder, type, 0, 0, writeText(builder, subId), writeText(builder, cursor), null);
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
      return [{ type: 'unsubscribe', subId: present(table.subId(), 'sub_id'), drain: table.drain() || undefined }];
    }
    case MessageType.SETTLE: {
      const batch = fb.SettleBatch.getRootAsSettleBatch(verified(payload, 'SettleBatch'));
      return batchOf(batch.settlesLength(), (i) => batch.settles(i)).map(readSettle);
    }
    case MessageType.WILL: {
      const table = fb.Will.getRootAsWill(verified(payload, 'Will')).event();
      const read = (): ClientMessage => ({ type: 'will', event: table && readEvent(table) });
      return [readRequest(read, () => ({ eventId: readId(table?.idArray() ?? null) }))];
    }
    case MessageType.GROUPS: {
      const table = fb.GroupOrder.getRootAsGroupOrder(verified(payload, 'GroupOrder'));
      const subId = present(table.subId(), 'sub_id');
      const read = (): ClientMessage => ({ type: 'groups', subId, ...readOrder(table) });
      return [readRequest(read, () => ({ subId }))];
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

function readSettle(table: fb.Settle): Request {
  const subId = present(table.subId(), 'sub_id');
  return readRequest(
    () => ({ type: 'settle', subId, ...readSettlement(table) }),
    () => ({ subId, eventId: readId(table.eventIdArray()) }),
  );
}

function readSubscribe(table: fb.Subscribe): Request {
  const group = table.group();
  const subId = present(table.subId(), 'sub_id');
  const read = (): ClientMessage => ({
    type: 'subscribe',
    subId,
    filters: batchOf(table.filtersLength(), (i) => table.filters(i)).map(readFilter),
    after: table.after() ?? undefined,
    group: group ? readTerms(group) : undefined,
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
    case MessageType.GROUPS: {
      const table = fb.GroupReport.getRootAsGroupReport(verified(payload, 'GroupReport'));
      return [{ type: 'report', subId: present(table.subId(), 'sub_id'), ...readReport(table) }];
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
    attempt: table.attempt() || undefined,
  };
}

function readAck(table: fb.Ack): RelayMessage {
  const type = table.type();
  if (type === AckType.PUBLISHED) {
    const status = present(ACK_STATUSES[table.status()], 'a known status');
    return {
      type: 'ack',
      eventId: present(readId(table.eventIdArray()), 'an event_id of 32 bytes'),
      status,
      receivers: table.receivers() ?? undefined,
    };
  }
  if (type === AckType.WITHDRAWN) return { type: 'withdrawn' };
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
