/** Carries messages to the other nodes of one store, in order from each, and perhaps not at all. */
export interface Bus {
  readonly isConnected: boolean;
  /** `place` is a number that arrives with the message. */
  send(message: Uint8Array, place?: number): void;
  listen(receive: (message: Uint8Array, place?: number) => void): void;
  close(): Promise<void>;
}
