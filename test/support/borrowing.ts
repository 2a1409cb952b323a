// Makes every buffer that is used again misbehave at once, so that code which keeps a borrowed one fails every time and
// not seldom.
import { ByteWriter } from '../../src/event/bytes/writer.js';
import { BaseChannel } from '../../src/transport/base-channel.js';
import { FrameReader } from '../../src/transport/framing.js';
import { Messages } from '../../src/transport/udp/messages.js';
import { OffloadSocket } from '../../src/transport/udp/offload.js';
import { NoiseXX } from '../../src/wire/noise-xx.js';
import { OlderExchange } from '../../src/wire/older-exchange.js';

const SPOILT = 0xee;

/** Lends a copy, and then overwrites it. */
function lend<Result>(bytes: Uint8Array, use: (copy: Buffer) => Result) {
  const copy = Buffer.from(bytes);
  try {
    return use(copy);
  } finally {
    copy.fill(SPOILT);
  }
}

function wrap({ prototype }: any, name: string, wrapper: (original: (...given: any[]) => any, ...given: any[]) => any) {
  const original = prototype[name];
  prototype[name] = function (...given: unknown[]) {
    return wrapper(original.bind(this), ...given);
  };
}

const lending =
  (callback: (bytes: Buffer, ...rest: unknown[]) => void) =>
  (bytes: Uint8Array, ...rest: unknown[]) =>
    lend(bytes, (copy) => callback(copy, ...rest));

// What these are given is borrowed, and so is what they pass on.
for (const [type, name] of [
  [FrameReader, 'push'],
  [NoiseXX, 'seal'],
  [NoiseXX, 'open'],
  [OlderExchange, 'seal'],
  [OlderExchange, 'open'],
] as const) {
  wrap(type, name, (original, bytes, callback) => lend(bytes, (copy) => original(copy, lending(callback))));
}
wrap(Messages, 'receive', (receive, fd, deliver) => receive(fd, lending(deliver)));
for (const [type, name] of [
  [BaseChannel, 'deliver'],
  [BaseChannel, 'writeCopy'],
  [OffloadSocket, 'send'],
] as const) {
  wrap(type, name, (original, bytes, ...rest) => lend(bytes, (copy) => original(copy, ...rest)));
}

const { reset } = ByteWriter.prototype;
ByteWriter.prototype.reset = function () {
  this.written.fill(SPOILT);
  return reset.call(this);
};
