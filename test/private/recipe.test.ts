import { execFile, spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { MAIN } from '../server/process.js';
import { cleanUp, tempFolder } from '../support/relay.js';

test('the recipe for a team runs as written, but for its ports', async () => {
  const blocks = readFileSync('docs/team-relay.md', 'utf8').matchAll(/^```sh\n(.*?)^```/gms);
  const [start, ...steps] = [...blocks].map(([, script]) => script);
  const cwd = tempFolder();
  writeFileSync(`${cwd}/aether`, `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 });
  const env = { ...process.env, PATH: `${cwd}:${process.env.PATH}` };
  const relay = spawn('sh', ['-c', `exec ${start}`], { cwd, env: { ...env, AETHER_PORT: '0', AETHER_QUIC_PORT: '0' } });
  cleanUp(() => relay.kill('SIGKILL'));
  let url = '';
  for await (const line of createInterface(relay.stdout)) {
    if (line.startsWith('http')) url = line.split(/ +/)[1];
    if (line === 'ready') break;
  }
  const run = (script: string) => promisify(execFile)('sh', ['-ec', script], { cwd, env: { ...env, AETHER_URL: url } });
  const [admit, talk, leave] = steps;
  await run(admit);
  const read = (await run(talk)).stdout.match(/(?<="content":")[^"]*/g);
  expect(read).toEqual(['Stand-up at ten?', 'See you there']);
  await expect(run(leave)).rejects.toMatchObject({
    stderr: expect.stringContaining("only this relay's members may read"),
  });
  expect(steps).toHaveLength(3);
}, 180_000);
