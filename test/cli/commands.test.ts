import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { Key } from '../../src/client/index.js';
import { MAIN, aether as run } from '../server/process.js';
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

test('publish --json signs drafts, passes signed events on and names bad lines; query prints what was stored', async () => {
  const url = ['--url', (await startRelay({ pow: 4 })).urls.quic];
  const signed = Buffer.from((await Key.generate('nostr').mine({ kind: 1, content: 'signed' }, 4)).json).toString();
  const input = `\ufeff{"content":"one"}\r\n{"contents":"typo"}\r\n${signed}\r\n{\n  "kind": 7,\n  "content": {"a": 1}\n}\n`;
  const { status, stdout, stderr } = await run(['publish', '--json', '--tag', 't=x', ...url], input);
  const lines = (text: string) =>
    text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  expect([status, lines(stdout).map((ack) => ack.status)]).toEqual([1, ['stored', 'stored', 'stored']]);
  expect(stderr).toBe('line 2: an event to be signed has kind, tags and content, but not "contents"\n');
  const contents = async (...flags: string[]) =>
    lines((await run(['query', ...url, ...flags])).stdout).map(({ content }) => content);
  expect(await contents('--tag', 't=x')).toEqual(['{"a":1}', 'one']);
  expect(await contents('--limit', '1')).toEqual(['{"a":1}']);
  expect(await contents('--protocol', 'nostr', '--all')).toEqual(['signed']);
});

test('subscribe says where to go on from, and a relay that is not there is an error at once', async () => {
  const { urls, close } = await startRelay();
  for (const text of ['one', 'two']) await aether('publish', text, '--url', urls.tcp);
  const next = (after: string) => aether('subscribe', '--url', urls.tcp, '--after', after, '--count', '1');
  const cursor = /--after (\S+)/.exec((await next('0')).stderr)?.[1] ?? '';
  expect(JSON.parse((await next(cursor)).stdout).content).toBe('two');
  await close();
  await expect(next('0')).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining('cannot connect to') });
});

test('every command has examples in its help', async () => {
  const names = [...(await aether('--help')).stdout.matchAll(/^ {2}(?!help|aether)(\w+) /gm)].map(([, name]) => name);
  expect(names).toEqual(expect.arrayContaining(['serve', 'status', 'publish', 'trace']));
  for (const name of names)
    expect((await aether(name, '--help')).stdout).toMatch(new RegExp(`Examples:\n.*aether ${name}`));
});
