// The only file that loads quiche. It takes the bare binding, without the stream classes of @matrixai/quic, which
// is needed for its types alone.
import { createRequire } from 'node:module';
import type { Quiche } from '@matrixai/quic/native/quiche.js';

export type { Config, Connection, Header } from '@matrixai/quic/native/types.js';
export type { Quiche };

/** quiche is told that all datagrams pass between these two, whose text it reads anew for each. */
const NOWHERE = { host: '0.0.0.0', port: 1 };
export const ONLY_PATH = { from: NOWHERE, to: NOWHERE } as const;

export class QuicUnavailableError extends Error {
  override readonly name: string = 'QuicUnavailableError';
}

const BUILDS = ['linux-x64', 'darwin-x64', 'darwin-arm64', 'win32-x64'];

export async function loadQuiche(): Promise<Quiche> {
  const system = `${process.platform}-${process.arch}`;
  const name = `@matrixai/quic-${system}`;
  try {
    return createRequire(import.meta.url)(name);
  } catch (cause) {
    const wasOmitted = BUILDS.includes(system) && (cause as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND';
    throw new QuicUnavailableError(
      wasOmitted
        ? `QUIC needs the optional package ${name}, which is not installed: run "npm install --include=optional"`
        : `the QUIC binding does not load on this ${system} system; ` +
            'it is built for x64 Linux with glibc, macOS and x64 Windows',
      { cause },
    );
  }
}
