// What the relay and its QUIC process say to each other: every stream's bytes, over one local socket.
import type { Socket } from 'node:net';
import { readUint, writeUint } from '../../../event/bytes/bytes.js';
import { ByteWriter } from '../../../event/bytes/writer.js';
import { endFrame, FrameReader, startFrame } from '../../framing.js';
import type { ConnectionAddress, QuicListenOptions } from '../server.js';

/** A frame is its length, one of these, a stream's number, and a payload. */
export const SIGNAL = {
  /** To the child: `Start` as JSON, and later the word to close. */
  start: 0,
  stop: 1,
  /** From the child: `Started` as JSON, and then its resident bytes in decimal, as a sign of life. */
  started: 2,
  alive: 3,
  /** From the child: a new stream, with its `ConnectionAddress` as JSON. */
  open: 4,
  data: 5,
  /** The other side may send this many more bytes of the stream. */
  credit: 6,
  /** No more data follows. */
  end: 7,
  /** The stream is gone. From the child, the payload is the error's text, if there was one. */
  closed: 8,
  /** To the child: a new `Certificate` as JSON. From it: nothing, or why it cannot use that. */
  certificate: 9,
} as const;
export type Signal = (typeof SIGNAL)[keyof typeof SIGNAL];

export interface Start {
  /** With the secret in hex. */
  readonly options: Omit<QuicListenOptions, 'resetSecret'> & { readonly resetSecret: string };
  /** The connections of the child before this one, whose clients are to be told at once. */
  readonly orphans: readonly ConnectionAddress[];
}

export type Started =
  | { readonly port: number; readonly offloads: boolean }
  | { readonly failure: { readonly name: string; readonly message: string; readonly code: string | undefined } };

export const PIPE_FD = 3;
export const HEARTBEAT_MS = 250;
/** What one side may have sent of a stream that the other has not passed on. Longer queues stay where they are counted. */
export const WINDOW_BYTES: number = 256 * 1024;
/** Credit goes back in amounts like this, so that a sparse stream causes no traffic of its own. */
export const CREDIT_BYTES: number = WINDOW_BYTES / 4;

const HEAD_BYTES = 5;
const FLUSH_BYTES = 128 * 1024;
/** Buffers are used again, since a stream of new ones keeps the collector busy. */
const MAX_SPARES = 32;
const NOTHING = new Uint8Array(0);

/** `payload` lasts until this returns. */
export type OnSignal = (signal: number, stream: number, payload: Buffer) => void;

/** Cuts what is read into signals. Throws for a frame past the limit. */
export function signalReader(maxFrameBytes: number, onSignal: OnSignal): (chunk: Uint8Array) => void {
  const frames = new FrameReader(maxFrameBytes);
  const deliver = (frame: Uint8Array): void => {
    const payload = Buffer.from(frame.buffer, frame.byteOffset + HEAD_BYTES, frame.length - HEAD_BYTES);
    onSignal(frame[0] as number, readUint(frame, 1, 4), payload);
  };
  return (chunk) => frames.push(chunk, deliver);
}

/** What is said in one turn leaves in one write. */
export class SignalWriter {
  #out = new ByteWriter();
  readonly #spares: ByteWriter[] = [];

  constructor(private readonly socket: Socket) {}

  send(signal: Signal, stream = 0, payload: Uint8Array | string = NOTHING): void {
    const out = this.#out;
    if (out.length === 0) process.nextTick(this.#flush);
    const frame = startFrame(out);
    out.byte(signal);
    const streamAt = out.skip(4);
    writeUint(out.bytes, streamAt, 4, stream);
    if (typeof payload === 'string') out.text(payload);
    else out.put(payload);
    endFrame(out, frame);
    if (out.length >= FLUSH_BYTES) this.#flush();
  }

  readonly #flush = (): void => {
    const [socket, out] = [this.socket, this.#out];
    if (out.length === 0) return;
    // The socket keeps what it is given until that has left: a copy of a little, and the buffer itself of a lot.
    if (out.length < FLUSH_BYTES) {
      socket.write(out.take());
      out.reset();
      return;
    }
    this.#out = this.#spares.pop() ?? new ByteWriter();
    socket.write(out.written, () => this.#spares.length < MAX_SPARES && this.#spares.push(out.reset()));
  };
}
