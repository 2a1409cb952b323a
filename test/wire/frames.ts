import { ByteWriter } from '../../src/event/bytes/writer.js';
import { forEachFrame, framed } from '../../src/transport/framing.js';
import { encodeMessage, writeFrames } from '../../src/wire/codec.js';

export const joinFrames = (frames: Uint8Array[]) => Buffer.concat(frames.map(framed));

export function framesOf(format, messages) {
  const [out, frames] = [new ByteWriter(), [] as Buffer[]];
  writeFrames(
    out,
    format,
    messages.map((message) => encodeMessage(format, message)),
  );
  forEachFrame(out.written, (frame) => frames.push(Buffer.from(frame)));
  return frames;
}

export function sealed(tunnel, frames: Uint8Array[]) {
  const payloads: Buffer[] = [];
  tunnel.seal(joinFrames(frames), (payload) => payloads.push(Buffer.from(payload)));
  return payloads;
}
