import { ByteWriter } from '../event/bytes/writer.js';
import type { Channel, Unfinished } from '../transport/channel.js';
import { DrainWaiters } from '../transport/drain.js';
import { checkFrameLength, endFrame, FrameReader, forEachFrame, startFrame } from '../transport/framing.js';
import { type Outgoing, sizeOf, writeFrames } from './codec.js';
import { unwrapNoise, writeNoise } from './envelope.js';
import { type Format, invalidMessage } from './messages.js';
import type { Tunnel } from './tunnel.js';

export interface WireListener {
  /** A whole frame, decrypted, which lasts until this returns. Throwing breaks the wire. */
  frame(frame: Uint8Array): void;
  /** Framing or Noise failed, and nothing more is read. The listener must close the wire, and may send first. */
  broken(error: unknown): void;
  /** The other side will send no more. */
  end(): void;
  closed(error?: Error): void;
}

/** On Node this waits for the promises that the turn settles, and so for what is sent in answer to those too. */
const afterThisTurn: (task: () => void) => unknown = globalThis.process?.nextTick ?? queueMicrotask;

const [plain, sealed] = [new ByteWriter(), new ByteWriter()];

/** A channel that carries frames, for relay and client alike. What is sent in one turn leaves in one write. */
export class Wire {
  #format: Format = 'json';
  #tunnel: Tunnel | undefined;
  /** Absent on WebSocket, which frames messages itself. */
  readonly #frames: FrameReader | undefined;
  #gathered: Outgoing[] = [];
  #gatheredBytes = 0;
  readonly #drainWaiters = new DrainWaiters();
  #reading = true;
  #writing = true;

  constructor(
    private readonly channel: Channel,
    private readonly maxFrameBytes: number,
    private readonly listener: WireListener,
  ) {
    this.#frames = channel.transport === 'ws' ? undefined : new FrameReader(maxFrameBytes);
  }

  get format(): Format {
    return this.#format;
  }

  /** True between agreeing on Noise XX and its last handshake message. */
  get awaitsHandshake(): boolean {
    return this.#tunnel?.established === false;
  }

  /** Bytes sent that the network has not yet taken. */
  get buffered(): number {
    return this.#gatheredBytes + this.channel.buffered;
  }

  get unfinished(): Unfinished | undefined {
    const [outer, inner] = [this.#frames?.unfinished ?? this.channel.unfinished, this.#tunnel?.unfinished];
    return outer && inner
      ? { bytes: outer.bytes + inner.bytes, since: Math.min(outer.since, inner.since) }
      : (outer ?? inner);
  }

  listen(): void {
    this.channel.listen({
      data: (bytes) => this.#read(bytes),
      drain: this.#drainWaiters.wake,
      end: () => {
        if (!this.#reading) return;
        if (this.unfinished) this.#break(invalidMessage('the stream ended inside a frame'));
        else this.listener.end();
      },
      closed: (error) => {
        this.#reading = this.#writing = false;
        this.#drainWaiters.wake();
        this.listener.closed(error);
      },
    });
  }

  /** Applies to every later frame, in both directions. */
  switchTo(format: Format, tunnel?: Tunnel): void {
    this.#flush();
    this.#format = format;
    this.#tunnel = tunnel;
  }

  /** Does nothing once the wire is closed. */
  send(outgoing: Outgoing): void {
    if (!this.#writing) return;
    if (this.#gathered.push(outgoing) === 1) afterThisTurn(this.#flush);
    this.#gatheredBytes += sizeOf(this.#format, outgoing);
  }

  /** Resolves when what was sent has left, or the wire has closed. */
  drained(): Promise<void> {
    if (!this.#writing || this.buffered === 0) return Promise.resolve();
    return this.#drainWaiters.wait();
  }

  /** Drops whatever else arrives. */
  stopReading(): void {
    this.#reading = false;
  }

  /** Sends what is gathered, and closes. */
  close(): void {
    this.#flush();
    if (!this.#writing) return;
    this.#reading = this.#writing = false;
    this.#drainWaiters.wake();
    this.channel.close();
  }

  #read(bytes: Uint8Array): void {
    if (!this.#reading) return;
    try {
      if (this.#frames) this.#frames.push(bytes, this.#open);
      else {
        checkFrameLength(bytes.length, this.maxFrameBytes);
        this.#open(bytes);
      }
    } catch (error) {
      if (this.#reading) this.#break(error);
    }
  }

  readonly #open = (frame: Uint8Array): void => {
    if (!this.#tunnel) this.#deliver(frame);
    else if (this.#reading) this.#tunnel.open(unwrapNoise(this.#format, frame), this.#deliver);
  };

  readonly #deliver = (frame: Uint8Array): void => {
    if (this.#reading) this.listener.frame(frame);
  };

  #break(error: unknown): void {
    this.#reading = false;
    this.listener.broken(error);
  }

  readonly #flush = (): void => {
    const gathered = this.#gathered;
    this.#gathered = [];
    this.#gatheredBytes = 0;
    if (!this.#writing || gathered.length === 0) return;
    try {
      this.#write(gathered);
    } catch (error) {
      // Nothing may follow a gap in the stream, nor leave in the clear because it could not be sealed.
      this.#writing = false;
      this.#break(error);
      this.channel.destroy();
    }
    if (this.channel.buffered === 0) this.#drainWaiters.wake();
  };

  #write(gathered: readonly Outgoing[]): void {
    const format = this.#format;
    writeFrames(plain.reset(), format, gathered);
    sealed.reset();
    this.#tunnel?.seal(plain.written, (payload) => {
      const frame = startFrame(sealed);
      writeNoise(sealed, format, payload);
      endFrame(sealed, frame);
    });
    const stream = (this.#tunnel ? sealed : plain).written;
    if (this.#frames) this.channel.writeCopy(stream);
    else forEachFrame(stream, (frame) => this.channel.writeCopy(frame, format === 'json'));
  }
}
