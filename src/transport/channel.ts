import type { Certificate } from './certificate.js';

export type Transport = 'quic' | 'tcp' | 'ws';

export interface ChannelListener {
  /** `bytes` lasts until this returns. On WebSocket it is one whole message; elsewhere any slice of the stream. */
  data(bytes: Uint8Array): void;
  /** Everything written so far has left the channel's queue. */
  drain(): void;
  /** The peer will send no more but may still read, so the listener finishes its answers and then closes. */
  end(): void;
  /** Called once, last, whichever side closed. */
  closed(error?: Error): void;
}

/** A message of which only a part has come. `since` is a reading of `performance.now()`. */
export interface Unfinished {
  readonly bytes: number;
  readonly since: number;
}

/** An ordered, reliable, two-way carrier of bytes: a QUIC stream, a TCP socket or a WebSocket. */
export interface Channel {
  readonly transport: Transport;
  /** The peer's IP address. */
  readonly address: string;
  /** Bytes written and not yet taken by the network. */
  readonly buffered: number;
  /** On WebSocket, which frames messages itself. */
  readonly unfinished?: Unfinished | undefined;
  /** Nothing is delivered before this call. */
  listen(listener: ChannelListener): void;
  /** Keeps `bytes`, which the caller must not change. On WebSocket each call is one message, a text one if `text`. */
  write(bytes: Uint8Array, text?: boolean): void;
  /** Like `write`, for bytes that the caller goes on to change. No `drain` follows if nothing had to be queued. */
  writeCopy(bytes: Uint8Array, text?: boolean): void;
  /** Like `write`, for a message in parts that others share. */
  writeParts(parts: readonly Uint8Array[], text?: boolean): void;
  /** Opens another channel on the same connection, where there can be one. It goes ahead of this one. */
  sibling?(): Channel;
  /** Stops reading, so that flow control holds the peer back. */
  pause(): void;
  resume(): void;
  /** Sends what is queued and then closes; a peer that does not read is cut off after a short grace period. */
  close(): void;
  /** Closes at once and drops what is queued. */
  destroy(): void;
}

export interface Listener {
  readonly port: number;
  /** For new connections, where it has TLS. If this fails, the old certificate stays. */
  useCertificate?(certificate: Certificate): void | Promise<void>;
  /** Stops accepting, and resolves once the channels that are closing have finished and the rest are destroyed. */
  close(): Promise<void>;
}
