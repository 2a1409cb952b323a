import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { callLocally, serveLocally } from '../../src/server/local-socket.js';
import { cleanUp, tempFolder } from '../support/clean-up.js';

test('bytes in a call and in its answer outlast the frames that they came in', async () => {
  const folder = tempFolder();
  cleanUp(await serveLocally(folder, () => ({ echo: (bytes) => setImmediate(bytes) })));
  const caller = await callLocally(folder);
  cleanUp(() => caller.close());
  const sent = Array.from({ length: 20 }, () => randomBytes(50_000));
  const echoed = await Promise.all(sent.map((bytes) => caller.call('echo', bytes)));
  expect(echoed.map((bytes, i) => sent[i].equals(bytes))).toEqual(sent.map(() => true));
});
