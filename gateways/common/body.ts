import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { messageOf, quoted, RelayError } from '../../src/event/errors.js';
import { oneAtATime } from '../../src/relay/turn.js';
import { CODINGS } from './codings.js';

/** A few kilobytes can inflate to the cap, so a thousand bodies at once would take gigabytes that nobody sent. */
const inTurn = oneAtATime();

/** Reads and inflates a request's body. The cap holds before and after. */
export async function readBody(request: IncomingMessage, maxBytes: number): Promise<Uint8Array> {
  const tooLarge = (): RelayError => new RelayError('too_large', `a body may have at most ${maxBytes} bytes`);
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge();
  const body = await new Promise<Buffer>((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    request.on('data', (chunk: Buffer) => {
      length += chunk.length;
      if (length <= maxBytes) chunks.push(chunk);
      else {
        chunks.length = 0;
        reject(tooLarge());
      }
    });
    request.on('end', () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)));
    request.on('error', () => reject(new RelayError('invalid_message', 'the request was cut off')));
  });
  const name = request.headers['content-encoding']?.toLowerCase() ?? 'identity';
  if (name === 'identity') return body;
  const coding = CODINGS.get(name);
  if (!coding) {
    throw new RelayError(
      'invalid_message',
      `Content-Encoding ${quoted(name)} is not ${[...CODINGS.keys()].join(' or ')}`,
    );
  }
  return inTurn(() => promisify(coding.inflate)(body, { maxOutputLength: maxBytes })).catch(
    (error: NodeJS.ErrnoException) => {
      if (error.code === 'ERR_BUFFER_TOO_LARGE') throw tooLarge();
      throw new RelayError('invalid_message', `the body is not valid ${name}: ${messageOf(error)}`);
    },
  );
}
