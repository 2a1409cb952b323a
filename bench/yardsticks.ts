// What the machine itself can do, against which the relay's figures are read.
import { once } from 'node:events';
import { closeSync, fsyncSync, openSync, writeSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { verifyEd25519 } from '../src/event/bytes/platform.js';
import { Crowd, STORED_KIND } from './events.js';
import { percentile, timeEach } from './measure.js';
import { withFolder } from './relay-process.js';

const PROOFS = new Crowd('aether')
  .sign(STORED_KIND, 1000)
  .map((each) => [each.sigBytes, each.idBytes, each.pubkeyBytes] as const);

/** V: one core's libsodium Ed25519 verifications a second. The best of several rounds, so noise cannot flatter a ratio. */
export function measureV(): number {
  const round = (): number => {
    const started = performance.now();
    for (const proof of PROOFS) if (!verifyEd25519(...proof)) throw new Error('a signature did not verify');
    return (PROOFS.length * 1000) / (performance.now() - started);
  };
  return Math.max(round(), round(), round());
}

/** The median milliseconds to append a page to a file and sync it. */
export function measureSync(): Promise<number> {
  return withFolder(async (folder) => {
    const [file, page] = [openSync(join(folder, 'file'), 'w'), Buffer.alloc(4096, 1)];
    const times = await timeEach(Array(300).fill(page), async (bytes) => {
      writeSync(file, bytes);
      fsyncSync(file);
    });
    closeSync(file);
    return percentile(times, 0.5);
  });
}

/** Milliseconds from publish to delivery through a NATS server, which checks nothing and stores nothing. */
export async function natsLatencies(url: string, payloads: readonly Uint8Array[]): Promise<number[]> {
  const { hostname, port } = new URL(url);
  const open = async (commands: string): Promise<Socket> => {
    const socket = connect({ host: hostname, port: Number(port || 4222), noDelay: true });
    socket.write(`CONNECT {"verbose":false}\r\n${commands}PING\r\n`);
    while (!String(await once(socket, 'data')).includes('PONG'));
    return socket;
  };
  const [writer, reader] = [await open(''), await open('SUB bench 1\r\n')];
  const times = await timeEach(payloads, async (payload) => {
    writer.write(Buffer.concat([Buffer.from(`PUB bench ${payload.length}\r\n`), payload, Buffer.from('\r\n')]));
    while (!(await once(reader, 'data'))[0].includes(payload));
  });
  for (const socket of [writer, reader]) socket.destroy();
  return times;
}
