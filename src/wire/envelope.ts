// How a format wraps a message into a frame.
import { isHex } from '../event/bytes/bytes.js';
import { decodeHex, encodeUtf8, fromHex } from '../event/bytes/platform.js';
import { ByteWriter } from '../event/bytes/writer.js';
import { isObject, type JsonObject, parseJson } from '../event/json/json.js';
import { Message, MessageType } from './generated/aether.js';
import { setUint32 } from './layout.js';
import { type Format, invalidMessage } from './messages.js';
import { openingLength, usualOpenings } from './openings.js';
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

const [NOISE_OPENING, NOISE_CLOSING] = [encodeUtf8('{"type":"noise","payload_hex":"'), encodeUtf8('"}')];
/** The usual spellings, which spare a JSON parser tens of kilobytes of hex. */
const USUAL_NOISE_OPENINGS = usualOpenings('{"type":"noise","payload_hex":"');
const scratch = new ByteWriter();
const noisePayload = new ByteWriter();

/** Returns where the payload starts, which `endMessage` takes once that is written. */
export function startMessage(out: ByteWriter, type: MessageType): number {
  const at = out.put(HEADER);
  out.bytes[at + TYPE_AT] = type;
  return out.length;
}

export function endMessage(out: ByteWriter, payloadAt: number): void {
  setUint32(out, payloadAt - HEADER.length + LENGTH_AT, out.length - payloadAt);
}

export function wrap(type: MessageType, payload: Uint8Array): Uint8Array {
  const payloadAt = startMessage(scratch.reset(), type);
  scratch.put(payload);
  endMessage(scratch, payloadAt);
  return scratch.take();
}

export function unwrap(frame: Uint8Array): { type: MessageType; payload: Uint8Array } {
  const message = Message.getRootAsMessage(verified(frame, 'Message'));
  const type = message.type();
  const payload = message.payloadArray();
  if (type > MessageType.GROUPS) throw invalidMessage(`unknown message type ${type}`);
  if (!payload) throw invalidMessage('the message has no payload');
  return { type, payload };
}

/** JSON holds no zero byte, while the root offset that starts a FlatBuffer of under 16 MiB ends in one. */
export function formatOfFirstFrame(frame: Uint8Array): JsonFormat {
  return frame[3] === 0 ? 'flatbuffers' : 'json';
}

export function jsonBytes(format: JsonFormat, frame: Uint8Array): Uint8Array {
  return format === 'json' ? frame : unwrap(frame).payload;
}

/** The body's own `type` decides what a message is; the envelope's stands in where the body has none. */
export function unwrapJson(format: JsonFormat, frame: Uint8Array): JsonObject {
  const envelope = format === 'json' ? undefined : unwrap(frame);
  const json = parseJson(envelope?.payload ?? frame);
  if (!isObject(json)) throw invalidMessage('a message must be a JSON object');
  if (envelope) json.type ??= MessageType[envelope.type].toLowerCase();
  return json;
}

export function writeNoise(out: ByteWriter, format: Format, payload: Uint8Array): void {
  const payloadAt = format === 'json' ? undefined : startMessage(out, MessageType.NOISE);
  if (format === 'binary') out.put(payload);
  else {
    out.put(NOISE_OPENING);
    out.hex(payload);
    out.put(NOISE_CLOSING);
  }
  if (payloadAt !== undefined) endMessage(out, payloadAt);
}

export function wrapNoise(format: Format, payload: Uint8Array): Uint8Array {
  writeNoise(scratch.reset(), format, payload);
  return scratch.take();
}

/** What it returns lasts until the next call. */
export function unwrapNoise(format: Format, frame: Uint8Array): Uint8Array {
  if (format === 'binary') {
    const { type, payload } = unwrap(frame);
    if (type === MessageType.NOISE) return payload;
  } else {
    const usual = usualNoisePayload(jsonBytes(format, frame));
    if (usual) return usual;
    const json = unwrapJson(format, frame);
    if (json.type === 'noise') return hexBytes(json, 'payload_hex');
  }
  throw invalidMessage('a message came in the clear after Noise was agreed');
}

function usualNoisePayload(json: Uint8Array): Uint8Array | undefined {
  const start = openingLength(json, USUAL_NOISE_OPENINGS);
  const end = json.length - NOISE_CLOSING.length;
  if (!start || end < start || (end - start) % 2 !== 0) return undefined;
  if (json[end] !== NOISE_CLOSING[0] || json[end + 1] !== NOISE_CLOSING[1]) return undefined;
  noisePayload.reset().skip((end - start) / 2);
  return decodeHex(json, start, end, noisePayload.bytes) ? noisePayload.written : undefined;
}

export function hexBytes(json: JsonObject, name: string): Uint8Array {
  const hex = typeof json[name] === 'string' ? json[name].toLowerCase() : undefined;
  if (!isHex(hex) || hex.length % 2 !== 0) throw invalidMessage(`${name} must be bytes in hex`);
  return fromHex(hex);
}
