// Turns a file as it was saved into UTF-8.
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { messageOf } from '../event/errors.js';

type Bytes = AsyncIterable<Uint8Array>;

const UNREADABLE: readonly [start: RegExp, what: string][] = [
  [/^(fffe0000|0000feff)/, 'UTF-32: save it as UTF-8'],
  [/^28b52ffd/, 'compressed with zstd: pipe it in through zstdcat'],
  [/^fd377a58/, 'compressed with xz: pipe it in through xzcat'],
  [/^425a683/, 'compressed with bzip2: pipe it in through bzcat'],
  [/^504b0304/, 'a zip archive: unpack it first'],
  [/^53514c69/, 'an SQLite database: export its events as JSON first'],
];

/** The first four bytes in hex, and the whole stream. */
async function peek(input: Bytes): Promise<[string, Bytes]> {
  const source = input[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  for (let next = await source.next(); !next.done; next = await source.next()) {
    start = Buffer.concat([start, next.value]);
    if (start.length >= 4) break;
  }
  async function* whole(): Bytes {
    yield start;
    yield* { [Symbol.asyncIterator]: () => source };
  }
  return [start.toString('hex', 0, 4), whole()];
}

async function* gunzip(input: Bytes): Bytes {
  try {
    yield* pipeline(Readable.from(input), createGunzip(), () => {});
  } catch (error) {
    throw new Error(`the gzip data is cut short or damaged: ${messageOf(error)}`);
  }
}

async function* fromUtf16(input: Bytes, encoding: string): Bytes {
  const decoder = new TextDecoder(encoding);
  for await (const chunk of input) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}

/** JSON starts with an ASCII character, so UTF-16 shows by its zero byte even without a byte-order mark. */
export async function* asUtf8(input: Bytes): Bytes {
  let [start, bytes] = await peek(input);
  if (start.startsWith('1f8b')) [start, bytes] = await peek(gunzip(bytes));
  const unreadable = UNREADABLE.find(([pattern]) => pattern.test(start));
  if (unreadable) throw new Error(`the input is ${unreadable[1]}`);
  if (/^(fffe|..00)/.test(start)) yield* fromUtf16(bytes, 'utf-16le');
  else if (/^(feff|00)/.test(start)) yield* fromUtf16(bytes, 'utf-16be');
  else yield* bytes;
}
