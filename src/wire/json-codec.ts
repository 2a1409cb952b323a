// The messages of the `json` and `flatbuffers` formats.

import { encodeUtf8 } from '../event/bytes/platform.js';
import { ByteWriter } from '../event/bytes/writer.js';
import { type ErrorCode, quoted } from '../event/errors.js';
import type { JsonObject } from '../event/json/json.js';
import { claimedId, parseEvent, parseProtocol } from '../event/json/parse.js';
import { readUsualEvent } from '../event/json/usual.js';
import type { EventRecord } from '../event/record.js';
import { endMessage, type JsonFormat, startMessage, wrap } from './envelope.js';
import { END_OF_OBJECT, writeEventMessage, writeWithEvent } from './event-message.js';
import { MessageType } from './generated/aether.js';
import { maybeFlag, maybeNumber, maybeText, oneOf, text } from './json-fields.js';
import { orderJson, readOrder, readReport, readSettlement, readTerms, reportJson, termsJson } from './json-work.js';
import {
  ACK_STATUSES,
  type ClientMessage,
  FREQUENT_TYPES,
  type FrequentMessage,
  invalidMessage,
  type RareMessage,
  type RelayMessage,
  type Request,
  readRequest,
} from './messages.js';
import { openingLength, usualOpenings } from './openings.js';

export function jsonFrame(format: JsonFormat, type: MessageType, body: JsonObject): Uint8Array {
  const json = encodeUtf8(JSON.stringify(body, (_key, value) => (typeof value === 'bigint' ? String(value) : value)));
  return format === 'json' ? json : wrap(type, json);
}

export function writeJson(out: ByteWriter, format: JsonFormat, message: FrequentMessage): void {
  const payloadAt = format === 'json' ? undefined : startMessage(out, FREQUENT_TYPES[message.type]);
  if (message.type === 'publish') writeWithEvent(out, '{"type":"publish"', message.event);
  else if (message.type === 'event')
    writeEventMessage(out, message.subId, message.event, message.cursor, message.attempt);
  else if (message.type === 'settle') {
    const { type, subId, eventId, outcome, delayMs } = message;
    out.text(JSON.stringify({ type, sub_id: subId, event_id: eventId, outcome, delay_ms: delayMs }));
  } else {
    const receivers = message.receivers === undefined ? '' : `,"receivers":${message.receivers}`;
    out.text(`{"type":"ack","event_id":"${message.eventId}","status":"${message.status}"${receivers}}`);
  }
  if (payloadAt !== undefined) endMessage(out, payloadAt);
}

export function encodeJson(format: JsonFormat, message: RareMessage): Uint8Array {
  const { type } = message;
  switch (type) {
    case 'subscribe': {
      const body = { type, sub_id: message.subId, filters: message.filters, after: message.after };
      return jsonFrame(format, MessageType.SUBSCRIBE, { ...body, ...termsJson(message.group) });
    }
    case 'unsubscribe':
      return jsonFrame(format, MessageType.UNSUBSCRIBE, { type, sub_id: message.subId, drain: message.drain });
    case 'will': {
      const out = new ByteWriter();
      if (message.event) writeWithEvent(out, '{"type":"will"', message.event);
      else out.text('{"type":"will","event":null}');
      return format === 'json' ? out.take() : wrap(MessageType.WILL, out.take());
    }
    case 'groups':
      return jsonFrame(format, MessageType.GROUPS, { type, sub_id: message.subId, ...orderJson(message) });
    case 'report':
      return jsonFrame(format, MessageType.GROUPS, { type, sub_id: message.subId, ...reportJson(message) });
    case 'withdrawn':
      return jsonFrame(format, MessageType.ACK, { type });
    // These three have no type of their own in the envelope, and clients in use fail on one that they do not know.
    case 'subscribed':
    case 'unsubscribed':
      return jsonFrame(format, MessageType.ACK, { type, sub_id: message.subId });
    case 'eose':
      return jsonFrame(format, MessageType.ACK, { type, sub_id: message.subId, cursor: message.cursor });
    case 'error':
      return jsonFrame(format, MessageType.ERROR, {
        type,
        error: message.code,
        message: message.message,
        event_id: message.eventId,
        sub_id: message.subId,
        retry_after_ms: message.retryAfterMs,
        pow: message.pow,
      });
  }
}

const PUBLISH_OPENINGS = usualOpenings('{"type":"publish","event":');

/** A sound publish of an Aether event, in a usual spelling. `readJsonRequest` reads those too, and all else. */
export function readUsualPublish(json: Uint8Array): Request | undefined {
  const start = openingLength(json, PUBLISH_OPENINGS);
  const end = json.length - 1;
  const event = start > 0 && json[end] === END_OF_OBJECT && readUsualEvent('aether', json, start, end);
  return event ? { type: 'publish', event } : undefined;
}

export function readJsonRequest(json: JsonObject): Request {
  return readRequest(
    () => readClientMessage(json),
    () => ({
      eventId: json.type === 'settle' ? claimedId(json) : claimedId(json.event),
      subId: typeof json.sub_id === 'string' ? json.sub_id : undefined,
    }),
  );
}

function readClientMessage(json: JsonObject): ClientMessage {
  const type = text(json, 'type');
  switch (type) {
    case 'publish':
      return { type, event: readEvent(json) };
    case 'subscribe':
      // `parseFilters` checks the filters, when the subscription's turn comes.
      return {
        type,
        subId: text(json, 'sub_id'),
        filters: json.filters as JsonObject,
        after: maybeText(json, 'after'),
        group: readTerms(json),
      };
    case 'unsubscribe':
      return { type, subId: text(json, 'sub_id'), drain: maybeFlag(json, 'drain') };
    case 'settle':
      return { type, subId: text(json, 'sub_id'), ...readSettlement(json) };
    case 'will':
      return { type, event: json.event === null ? null : readEvent(json) };
    case 'groups':
      return { type, subId: text(json, 'sub_id'), ...readOrder(json) };
    case 'hello':
      throw invalidMessage('HELLO may only be the first message');
    default:
      throw invalidMessage(`a client cannot send a message of type ${quoted(type)} here`);
  }
}

export function readJsonReply(json: JsonObject): RelayMessage {
  const type = text(json, 'type');
  switch (type) {
    case 'event':
      return {
        type,
        subId: text(json, 'sub_id'),
        event: readEvent(json),
        cursor: maybeText(json, 'cursor'),
        attempt: maybeNumber(json, 'attempt'),
      };
    case 'ack': {
      const status = oneOf(json, 'status', ACK_STATUSES);
      return { type, eventId: text(json, 'event_id'), status, receivers: maybeNumber(json, 'receivers') };
    }
    case 'withdrawn':
      return { type };
    case 'report':
      return { type, subId: text(json, 'sub_id'), ...readReport(json) };
    case 'subscribed':
    case 'unsubscribed':
      return { type, subId: text(json, 'sub_id') };
    case 'eose':
      return { type, subId: text(json, 'sub_id'), cursor: maybeText(json, 'cursor') };
    case 'error':
      return {
        type,
        code: text(json, 'error') as ErrorCode,
        message: maybeText(json, 'message') ?? '',
        eventId: maybeText(json, 'event_id'),
        subId: maybeText(json, 'sub_id'),
        retryAfterMs: typeof json.retry_after_ms === 'number' ? json.retry_after_ms : undefined,
        pow: typeof json.pow === 'number' ? json.pow : undefined,
      };
    default:
      throw invalidMessage(`a relay cannot send a message of type ${quoted(type)} here`);
  }
}

function readEvent(json: JsonObject): EventRecord {
  return parseEvent(parseProtocol(json.protocol), json.event);
}
