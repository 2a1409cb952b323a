import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { MAIN } from '../server/process.js';
import { startRelay, tempFolder } from '../support/relay.js';

const aether = (...words: string[]) => promisify(execFile)(process.execPath, [MAIN, ...words], { timeout: 40_000 });

test('keygen, publish and subscribe work together, with a key file saved by Windows', async () => {
  const { urls, noiseKey } = await startRelay();
  const [file, relay] = [join(tempFolder(), 'agent.key'), ['--url', urls.quic, '--relay-key', noiseKey]];
  const { pubkey } = JSON.parse((await aether('keygen', file)).stdout);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await expect(aether('keygen', file)).rejects.toThrow('a key is never overwritten');
  writeFileSync(file, `\ufeff\r\n${readFileSync(file, 'utf8').trim()}\r\n`, 'utf16le');

  const subscribed = aether('subscribe', ...relay, '--tag', 't=a=b', '--count', '1');
  await once(subscribed.child.stderr as Readable, 'data');
  const ack = JSON.parse((await aether('publish', 'héllo', ...relay, '--key', file, '--tag', 't=a=b')).stdout);
  expect(ack.status).toBe('stored');
  const received = JSON.parse((await subscribed).stdout);
  expect(received).toMatchObject({ event_id: ack.event_id, pubkey, content: 'héllo', tags: [['t', 'a=b']] });
});

test('a refusal is one line and exit code 1', async () => {
  await expect(aether('publish', 'x', '--url', (await startRelay({ pow: 200 })).urls.ws)).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^aether: difficulty \d+ is less than 200\n$/),
  });
});
