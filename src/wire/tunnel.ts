/** Turns frames into the payloads of NOISE messages and back. After either method throws, the session must end. */
export interface Tunnel {
  /** False while the handshake's last message is awaited. */
  readonly established: boolean;
  seal(frames: readonly Uint8Array[]): Uint8Array[];
  open(payload: Uint8Array, deliver: (frame: Uint8Array) => void): void;
}
