import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { PublishStatus } from '../../event/status.js';
import { HandshakeError } from '../../wire/client-link.js';
import type { Connection } from '../connection.js';
import { isPassing } from '../errors.js';
import { backoffMs } from './backoff.js';
import type { Member } from './member.js';

export interface Letter {
  readonly event: EventRecord;
  readonly urgent: boolean;
  /** How many times it was sent and not refused. Above 0, the relay may have it. */
  unrefused: number;
  /** As the relay's ack has it. */
  receivers?: number | undefined;
  /** Called once, unless the letter is withdrawn first. */
  answered(result: PublishStatus | Error): void;
}

const MAX_LETTERS = 100_000;
const MAX_BYTES = 64 * 1024 * 1024;

/** What one relay has not yet answered. It is sent again, in order, on every new connection. */
export class Outbox {
  /** With the number of times that each has been put off, and the timer of its next try. */
  readonly #letters = new Map<Letter, { failures: number; retry?: ReturnType<typeof setTimeout> }>();
  #bytes = 0;
  #urgentLane: Promise<Connection> | undefined;

  constructor(readonly member: Member) {
    // After the listeners that subscribe, so that an answer to what is sent is not missed.
    member.listeners.add(() => {
      const { connection } = member;
      this.#urgentLane = undefined;
      queueMicrotask(() => connection === member.connection && this.#changed());
    });
  }

  post(letter: Letter): void {
    const { length } = letter.event.bytes;
    if (!letter.urgent && (this.#letters.size >= MAX_LETTERS || this.#bytes + length > MAX_BYTES)) {
      letter.answered(
        new RelayError('rate_limited', `${MAX_LETTERS} events or ${MAX_BYTES} bytes are already waiting`),
      );
      return;
    }
    this.#letters.set(letter, { failures: 0 });
    this.#bytes += length;
    this.#send(letter);
  }

  withdraw(letter: Letter): boolean {
    clearTimeout(this.#letters.get(letter)?.retry);
    if (!this.#letters.delete(letter)) return false;
    this.#bytes -= letter.event.bytes.length;
    return true;
  }

  #changed(): void {
    const { error } = this.member;
    for (const [letter, { retry }] of this.#letters) {
      clearTimeout(retry);
      if (error instanceof HandshakeError) this.#answer(letter, error);
      else this.#send(letter);
    }
  }

  #send(letter: Letter): void {
    const { connection } = this.member;
    if (!connection) return;
    const { event, urgent } = letter;
    letter.unrefused++;
    const sent = urgent ? this.#laneBeside(connection).then((lane) => lane.post(event)) : connection.post(event);
    sent.then(
      ({ status, receivers }) => {
        // If it may have been sent before, somebody may have got that one.
        letter.receivers = letter.unrefused > 1 ? receivers || undefined : receivers;
        this.#answer(letter, status);
      },
      (error: Error) => {
        // A write that failed may have reached the disk all the same.
        if (error instanceof RelayError && error.code !== 'internal') letter.unrefused--;
        if (isPassing(error)) this.#putOff(letter, error);
        else this.#answer(letter, error);
      },
    );
  }

  #laneBeside(connection: Connection): Promise<Connection> {
    if (this.#urgentLane) return this.#urgentLane;
    const opening = connection.openStream();
    const forget = (): void => {
      if (this.#urgentLane === opening) this.#urgentLane = undefined;
    };
    opening.then(({ closed }) => closed.then(forget), forget);
    this.#urgentLane = opening;
    return opening;
  }

  #putOff(letter: Letter, error: Error): void {
    const state = this.#letters.get(letter);
    if (!state) return;
    const askedMs = (error instanceof RelayError && error.detail.retryAfterMs) || 0;
    clearTimeout(state.retry);
    state.retry = setTimeout(() => this.#send(letter), askedMs + backoffMs(this.member.backoff, state.failures++));
  }

  #answer(letter: Letter, result: PublishStatus | Error): void {
    if (this.withdraw(letter)) letter.answered(result);
  }
}
