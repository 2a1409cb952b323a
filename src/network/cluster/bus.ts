/** Carries messages to the other nodes of one store, in order from each, and perhaps not at all. */
export interface Bus {
  send(message: Uint8Array): void;
  listen(receive: (message: Uint8Array) => void): void;
  close(): Promise<void>;
}
