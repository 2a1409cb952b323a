import fc from 'fast-check';
import { BaseChannel } from '../../src/transport/base-channel.js';
import { FrameReader } from '../../src/transport/framing.js';

fc.configureGlobal({ seed: 20_260_201 });

/** Lends a copy and then overwrites it, so that code which keeps a borrowed buffer fails every time and not seldom. */
function lend(bytes: Uint8Array, use: (copy: Uint8Array) => void) {
  const copy = Buffer.from(bytes);
  use(copy);
  copy.fill(0xee);
}

const { push } = FrameReader.prototype;
FrameReader.prototype.push = function (chunk, deliver) {
  push.call(this, chunk, (frame) => lend(frame, deliver));
};

const channel = BaseChannel.prototype as any;
const { deliver } = channel;
channel.deliver = function (bytes) {
  lend(bytes, (copy) => deliver.call(this, copy));
};
