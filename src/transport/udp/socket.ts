/** The system may grant less: on Linux, net.core.rmem_max and wmem_max. */
export const SOCKET_BUFFER_BYTES: number = 4 * 1024 * 1024;
/** What may wait for a full socket. Anything more is dropped, as a router would drop it. */
export const MAX_WAITING_BYTES: number = 4 * 1024 * 1024;

/** `host` is an IP address. */
export interface Place {
  readonly host: string;
  readonly port: number;
}

/** A server's socket is bound to `place`. A client's is connected to it, and so hears nobody else. */
export interface UdpOptions {
  readonly role: 'server' | 'client';
  readonly place: Place;
}

export interface UdpListener {
  /** `bytes` lasts until this returns. An answer to this very `from` leaves by the address that was asked. */
  datagram(bytes: Buffer, from: Place): void;
  /** Nothing listens where a client's socket is connected to. Any other error may pass, and counts as loss. */
  refused?(error: Error): void;
}

export interface UdpSocket {
  readonly port: number;
  /** Whether the system takes many datagrams in one call. */
  readonly offloads: boolean;
  listen(listener: UdpListener): void;
  /**
   * Sends datagrams that lie end to end, each of `size` bytes but for a shorter last one, and does not keep them.
   * One that cannot be sent is lost. Returns false if the route is known not to take that size in one piece.
   */
  send(datagrams: Uint8Array, size: number, to: Place): boolean;
  close(): Promise<void>;
}
