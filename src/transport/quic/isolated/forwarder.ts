import type { QuicStream } from '../stream.js';
import { CREDIT_BYTES, SIGNAL, type SignalWriter, WINDOW_BYTES } from './pipe.js';

/** In the child: passes one QUIC stream to the relay and back, and holds either side back when the other is slow. */
export class Forwarder {
  #credit = WINDOW_BYTES;
  /** Bytes from the relay for which it has had no credit. */
  #owed = 0;

  constructor(
    private readonly stream: QuicStream,
    private readonly id: number,
    private readonly signals: SignalWriter,
  ) {
    stream.onProgress = () => this.#giveCredit();
    stream.listen({
      data: (bytes) => {
        signals.send(SIGNAL.data, id, bytes);
        this.#credit -= bytes.length;
        if (this.#credit <= 0) stream.pause();
      },
      drain() {},
      end: () => signals.send(SIGNAL.end, id),
      closed: (error) => signals.send(SIGNAL.closed, id, error?.message),
    });
  }

  receive(signal: number, payload: Buffer): void {
    const { stream } = this;
    if (signal === SIGNAL.data) {
      this.#owed += payload.length;
      stream.writeCopy(payload);
      this.#giveCredit();
    } else if (signal === SIGNAL.credit) {
      const wasPaused = this.#credit <= 0;
      this.#credit += Number(payload.toString());
      if (wasPaused && this.#credit > 0) stream.resume();
    } else if (signal === SIGNAL.end) stream.close();
    // One that is closing has its own period of grace, in which what the relay has already sent may still leave.
    else if (stream.open) stream.destroy();
  }

  #giveCredit(): void {
    const passedOn = this.#owed - this.stream.buffered;
    if (passedOn < CREDIT_BYTES) return;
    this.#owed -= passedOn;
    this.signals.send(SIGNAL.credit, this.id, String(passedOn));
  }
}
