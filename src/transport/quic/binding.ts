// The only file that loads quiche. It takes the bare binding, without the package's stream classes.
import type { Quiche } from '@matrixai/quic/native/quiche.js';

export type { Config, Connection, Header } from '@matrixai/quic/native/types.js';
export type { Quiche };

/** quiche is told that all datagrams pass between these two, whose text it reads anew for each. */
const NOWHERE = { host: '0.0.0.0', port: 1 };
export const ONLY_PATH = { from: NOWHERE, to: NOWHERE } as const;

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
