import { shareClass } from '../event/across-copies.js';
import { RelayError } from '../event/errors.js';

/** The connection could not be made, or was lost. A publish that fails so may or may not have been stored. */
export class ConnectionError extends Error {
  override readonly name: string = 'ConnectionError';
}
shareClass(ConnectionError, 'ConnectionError');

/** No answer came in time. As with any ConnectionError, sending the event again is safe. */
export class TimeoutError extends ConnectionError {
  override readonly name: string = 'TimeoutError';
}
shareClass(TimeoutError, 'TimeoutError');

/** Every relay said that nobody got the request, so there is no need to wait for the timeout. */
export class NoRespondersError extends TimeoutError {
  override readonly name: string = 'NoRespondersError';
}
shareClass(NoRespondersError, 'NoRespondersError');

/** A chunk of a streamed answer did not arrive, though a later one did. */
export class MissingChunkError extends ConnectionError {
  override readonly name: string = 'MissingChunkError';
}
shareClass(MissingChunkError, 'MissingChunkError');

/** The other side answered that it could not do it. */
export class RemoteError extends Error {
  override readonly name: string = 'RemoteError';
  readonly #pubkey: string | undefined;

  constructor(message?: string, options?: ErrorOptions & { readonly pubkey?: string }) {
    super(message, options);
    this.#pubkey = options?.pubkey;
  }

  /** Who answered so. */
  get pubkey(): string | undefined {
    return this.#pubkey;
  }
}
shareClass(RemoteError, 'RemoteError');

/** Thrown by a job's handler, it sets the job aside as dead at once, where any other error has it tried again. */
export class PermanentError extends Error {
  override readonly name: string = 'PermanentError';
}
shareClass(PermanentError, 'PermanentError');

/** The relay sent an event that is forged, or that was not asked for. */
export class VerificationError extends Error {
  override readonly name: string = 'VerificationError';
}
shareClass(VerificationError, 'VerificationError');

/** Whether the same request may fare better later. */
export function isPassing(error: unknown): boolean {
  if (!(error instanceof RelayError)) return error instanceof ConnectionError;
  return ['rate_limited', 'internal', 'slow_consumer'].includes(error.code);
}
