// Messages to frames and back, in any format. The readers throw a RelayError for a malformed frame.
import type { ByteWriter } from '../event/bytes/writer.js';
import { endFrame, startFrame } from '../transport/framing.js';
import { BATCH_BYTES, MAX_BATCH_ITEMS, writeBatch } from './batch.js';
import { encodeBinary, readBinaryReplies, readBinaryRequests } from './binary-codec.js';
import { jsonBytes, unwrapJson } from './envelope.js';
import { encodeJson, readJsonReply, readJsonRequest, readUsualPublish, writeJson } from './json-codec.js';
import type { ClientMessage, Format, FrequentMessage, RelayMessage, Request } from './messages.js';

/** A finished frame, or a message that is written straight into the stream when its turn comes. */
export type Outgoing = Uint8Array | FrequentMessage;

/** What a message takes beside its event. */
const OVERHEAD_BYTES = 100;

/** Throws a RelayError for a filter that the format cannot carry. */
export function encodeMessage(format: Format, message: ClientMessage | RelayMessage): Outgoing {
  const { type } = message;
  if (type === 'event' || type === 'ack' || type === 'publish' || type === 'settle') return message;
  return format === 'binary' ? encodeBinary(message) : encodeJson(format, message);
}

/** About how many bytes it will take. */
export function sizeOf(format: Format, outgoing: Outgoing): number {
  if (outgoing instanceof Uint8Array) return outgoing.length;
  if (outgoing.type === 'ack') return OVERHEAD_BYTES;
  if (outgoing.type === 'settle') return OVERHEAD_BYTES + outgoing.subId.length;
  const { length } = format === 'binary' ? outgoing.event.bytes : outgoing.event.json;
  return OVERHEAD_BYTES + length + (outgoing.type === 'event' ? outgoing.subId.length : 0);
}

/** Writes length-prefixed frames, in order: a batch ends where a message of another type comes between. */
export function writeFrames(out: ByteWriter, format: Format, queue: readonly Outgoing[]): void {
  for (let at = 0; at < queue.length; ) {
    const first = queue[at++] as Outgoing;
    const frame = startFrame(out);
    if (first instanceof Uint8Array) out.put(first);
    else if (format !== 'binary') writeJson(out, format, first);
    else {
      const batch = [first];
      for (let bytes = sizeOf(format, first); at < queue.length && batch.length < MAX_BATCH_ITEMS; at++) {
        const next = queue[at] as Outgoing;
        bytes += sizeOf(format, next);
        if (next instanceof Uint8Array || next.type !== first.type || bytes > BATCH_BYTES) break;
        batch.push(next);
      }
      writeBatch(out, batch);
    }
    endFrame(out, frame);
  }
}

export function readRequests(format: Format, frame: Uint8Array): Request[] {
  if (format === 'binary') return readBinaryRequests(frame);
  return [readUsualPublish(jsonBytes(format, frame)) ?? readJsonRequest(unwrapJson(format, frame))];
}

export function readReplies(format: Format, frame: Uint8Array): RelayMessage[] {
  return format === 'binary' ? readBinaryReplies(frame) : [readJsonReply(unwrapJson(format, frame))];
}
