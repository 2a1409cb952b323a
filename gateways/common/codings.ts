import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

type Inflate = (bytes: Buffer, options: object, done: (error: Error | null, result: Buffer) => void) => void;

interface Coding {
  readonly compressor: () => Transform;
  readonly inflate: Inflate;
}

const { createZstdCompress, zstdDecompress } = zlib as {
  createZstdCompress?: () => Transform;
  zstdDecompress?: Inflate;
};

/** The content codings, best first. Node has zstd from 22.15. */
export const CODINGS: ReadonlyMap<string, Coding> = new Map<string, Coding>([
  ...(createZstdCompress && zstdDecompress
    ? [['zstd', { compressor: createZstdCompress, inflate: zstdDecompress }] as const]
    : []),
  ['gzip', { compressor: zlib.createGzip, inflate: zlib.gunzip }],
]);
