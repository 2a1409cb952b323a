// Messages to frames and back, in any format. The readers throw a RelayError for a malformed frame.
import type { Outgoing } from './batch.js';
import { encodeBinary, readBinaryReplies, readBinaryRequests } from './binary-codec.js';
import { unwrapJson } from './envelope.js';
import { encodeJson, readJsonReply, readJsonRequest } from './json-codec.js';
import type { ClientMessage, Format, RelayMessage, Request } from './messages.js';

export function encodeMessage(format: Format, message: ClientMessage | RelayMessage): Outgoing {
  return format === 'binary' ? encodeBinary(message) : encodeJson(format, message);
}

export function readRequests(format: Format, frame: Uint8Array): Request[] {
  return format === 'binary' ? readBinaryRequests(frame) : [readJsonRequest(unwrapJson(format, frame))];
}

export function readReplies(format: Format, frame: Uint8Array): RelayMessage[] {
  return format === 'binary' ? readBinaryReplies(frame) : [readJsonReply(unwrapJson(format, frame))];
}
