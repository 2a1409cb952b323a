// How a format wraps a message into a frame.
import { isHex } from '../event/bytes.js';
import { isObject, type JsonObject, parseJson } from '../event/json.js';
import { allocate, encodeUtf8, fromHex, toHex } from '../event/platform.js';
import { Message, MessageType } from './generated/aether.js';
import { type Format, invalidMessage } from './messages.js';
import { verified } from './verify.js';

export type JsonFormat = Exclude<Format, 'binary'>;

/** A `Message` up to its payload, which it aligns to 8 bytes. Only the type and the length vary. */
const HEADER = Uint8Array.from(
  [
    [12, 0, 0, 0], // the offset of the table
    [8, 0, 12, 0, 8, 0, 4, 0], // the vtable: its size, the table's size, and where `type` and `payload` are
    [8, 0, 0, 0], // the table: the way back to its vtable,
    [12, 0, 0, 0], // the offset of the payload,
    [0, 0, 0, 0, 0, 0, 0, 0], // the type, and padding
    [0, 0, 0, 0], // the payload's length
  ].flat(),
);
const TYPE_AT = 20;
const LENGTH_AT = 28;

export function wrap(type: MessageType, payload: Uint8Array): Uint8Array {
  const frame = allocate(HEADER.length + payload.length);
  frame.set(HEADER);
  frame[TYPE_AT] = type;
  for (let i = 0; i < 4; i++) frame[LENGTH_AT + i] = payload.length >>> (8 * i);
  frame.set(payload, HEADER.length);
  return frame;
}

export function unwrap(frame: Uint8Array): { type: MessageType; payload: Uint8Array } {
  const message = Message.getRootAsMessage(verified(frame, 'Message'));
  const type = message.type();
  const payload = message.payloadArray();
  if (type > MessageType.NOISE) throw invalidMessage(`unknown message type ${type}`);
  if (!payload) throw invalidMessage('the message has no payload');
  return { type, payload };
}

/** JSON holds no zero byte, while the root offset that starts a FlatBuffer of under 16 MiB ends in one. */
export function formatOfFirstFrame(frame: Uint8Array): JsonFormat {
  return frame[3] === 0 ? 'flatbuffers' : 'json';
}

export function wrapJson(format: JsonFormat, type: MessageType, json: Uint8Array): Uint8Array {
  return format === 'json' ? json : wrap(type, json);
}

/** The body's own `type` decides what a message is; the envelope's stands in where the body has none. */
export function unwrapJson(format: JsonFormat, frame: Uint8Array): JsonObject {
  const envelope = format === 'json' ? undefined : unwrap(frame);
  const json = parseJson(envelope?.payload ?? frame);
  if (!isObject(json)) throw invalidMessage('a message must be a JSON object');
  if (envelope) json.type ??= MessageType[envelope.type].toLowerCase();
  return json;
}

export function wrapNoise(format: Format, payload: Uint8Array): Uint8Array {
  if (format === 'binary') return wrap(MessageType.NOISE, payload);
  return wrapJson(format, MessageType.NOISE, encodeUtf8(`{"type":"noise","payload_hex":"${toHex(payload)}"}`));
}

export function unwrapNoise(format: Format, frame: Uint8Array): Uint8Array {
  if (format === 'binary') {
    const { type, payload } = unwrap(frame);
    if (type === MessageType.NOISE) return payload;
  } else {
    const json = unwrapJson(format, frame);
    if (json.type === 'noise') return hexBytes(json, 'payload_hex');
  }
  throw invalidMessage('a message came in the clear after Noise was agreed');
}

export function hexBytes(json: JsonObject, name: string): Uint8Array {
  const hex = json[name];
  if (!isHex(hex) || hex.length % 2 !== 0) throw invalidMessage(`${name} must be bytes in lowercase hex`);
  return fromHex(hex);
}
