import { RelayError } from '../../event/errors.js';
import { EventRecord } from '../../event/record.js';
import type { Limits } from '../limits.js';
import type { Publisher } from './publisher.js';

/** The event that a connection leaves to be published when it ends. */
export class Will {
  #event: EventRecord | undefined;
  #wasEverLeft = false;

  constructor(
    private readonly publisher: Publisher,
    private readonly limits: Limits,
  ) {}

  get bytes(): number {
    return this.#event?.bytes.length ?? 0;
  }

  /** `null` withdraws it. `answer` takes its turn among those of the publishes. A refused will leaves the last in place. */
  leave(event: EventRecord | null, answer: (refusal?: RelayError) => void): void {
    const { publisher, limits } = this;
    const keep = (): void => {
      // A copy, since a small buffer may be part of a large one, which would then last as long as the connection.
      this.#event = event ? new EventRecord(new Uint8Array(event.bytes)) : undefined;
      answer();
    };
    this.#wasEverLeft = true;
    if (!event) publisher.enqueue(keep);
    else if (event.size <= limits.maxWillBytes)
      publisher.publish(event, (result) => (typeof result === 'string' ? keep() : answer(result)), 'try');
    else {
      const message = `the will has ${event.size} bytes; the limit is ${limits.maxWillBytes}`;
      publisher.enqueue(() => answer(new RelayError('too_large', message)));
    }
  }

  /** After all that the connection has sent, which may include another will. */
  execute(): void {
    if (!this.#wasEverLeft) return;
    this.publisher.enqueue(() => {
      if (this.#event) this.publisher.publish(this.#event, () => {}, 'execute');
      this.#event = undefined;
    });
  }
}
