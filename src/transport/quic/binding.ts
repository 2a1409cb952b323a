// The only file that loads quiche. It takes the bare binding, without the package's stream classes.
import type { Quiche } from '@matrixai/quic/native/quiche.js';

export type { Config, Connection, Header, Host } from '@matrixai/quic/native/types.js';
export type { Quiche };

export class QuicUnavailableError extends Error {
  override readonly name: string = 'QuicUnavailableError';
}

export async function loadQuiche(): Promise<Quiche> {
  try {
    return (await import('@matrixai/quic/native/quiche.js')).default;
  } catch (cause) {
    throw new QuicUnavailableError(
      `the QUIC binding does not load on this ${process.platform}-${process.arch} system; ` +
        'it is built for x64 Linux with glibc, macOS and x64 Windows',
      { cause },
    );
  }
}
