import { once } from 'node:events';
import { createServer } from 'node:http';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { Key, serve } from '../../src/client/index.js';
import { projectWithBothPackages } from '../support/client-package.js';
import { poolOf } from '../support/pool.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { noBrowser, openPage } from './chromium.js';

/** Bundles the package as a user's build would, and serves it. */
async function serveBundle(name: string) {
  const { folder, remove } = projectWithBothPackages();
  cleanUp(remove);
  const entryPoints = { sdk: name, 'pow-worker': `${name}/pow-worker` };
  const { outputFiles } = await build({
    absWorkingDir: folder,
    entryPoints,
    bundle: true,
    format: 'esm',
    outdir: 'unused',
    write: false,
  });
  const server = createServer(({ url }, response) => {
    const file = outputFiles.find(({ path }) => `/${basename(path)}` === url);
    response
      .setHeader('Content-Type', file ? 'text/javascript' : 'text/html')
      .end(file?.contents ?? '<link rel=icon href=data:,>');
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanUp(() => void server.close());
  return `http://127.0.0.1:${(server.address() as any).port}`;
}

// As text, since the test runner would rewrite its import.
const PROGRAM = `async ({ url, http, relayKey, agent }) => {
  const { connect, Counter, issue, Key, Pool, request, verifyChain } = await import('/sdk.js');
  const key = Key.generate();
  const pool = new Pool([{ url: http, relayKey }], { key });
  const receipts = [];
  for (const protocol of ['nostr', 'anp2']) receipts.push(await pool.publish(Key.generate(protocol).sign({ kind: 1, content: '\\ufeffé' })));
  receipts.push(await pool.publish({ kind: 0, content: 'mined' }));
  await pool.publish({ kind: 3, ...key.encrypt(agent, 'from the browser') });
  const reply = await request(pool, 'secret', '', { to: agent });
  const counter = await Counter.open(pool, 'n');
  await counter.add(2);
  verifyChain(issue(key, { subject: agent, capability: 'a' }), { roots: [key.pubkey], subject: agent, capability: 'a' });
  const found = [];
  for (const format of ['binary', 'flatbuffers', 'json']) {
    const relay = await connect(url, { relayKey, format });
    found.push((await relay.query({ kinds: [1], protocols: ['nostr', 'anp2'] })).map(({ text }) => text));
  }
  const refusals = await Promise.allSettled([connect(url, { relayKey: '00'.repeat(32) }), connect('quic://localhost')]);
  return {
    statuses: receipts.map(({ results }) => results[0].status),
    transport: pool.relays[0].transport,
    found,
    secret: new TextDecoder().decode(key.decrypt((await pool.query({ kinds: [3], authors: [agent] }))[0])),
    reply: reply.text,
    count: counter.value,
    refusals: refusals.map(({ reason }) => reason.name),
  };
}`;

const inEach = test.skipIf(noBrowser).each(['aether-relay/client', 'aether-client']);

inEach('%s signs, mines, encrypts and talks under Noise in a browser', async (name) => {
  const [{ urls, noiseKey }, key] = [await startRelay({ pow: 8, powKinds: [0] }), Key.generate()];
  const agent = poolOf([urls.quic], { key });
  await serve(agent, 'secret', async ({ pubkey }) => {
    await agent.publish({ kind: 3, ...key.encrypt(pubkey, 'from Node') });
    const [message] = await agent.query({ kinds: [3], authors: [pubkey] });
    return key.decrypt(message) ?? 'unreadable';
  });
  const { page, faults } = await openPage();
  await page.goto(await serveBundle(name));
  expect(
    await page.evaluate(
      `(${PROGRAM})(${JSON.stringify({ url: urls.ws, http: urls.http, relayKey: noiseKey, agent: key.pubkey })})`,
    ),
  ).toEqual({
    statuses: ['stored', 'stored', 'stored'],
    transport: 'ws',
    found: Array(3).fill(['\ufeffé', '\ufeffé']),
    secret: 'from Node',
    reply: 'from the browser',
    count: 2,
    refusals: ['HandshakeError', 'TypeError'],
  });
  expect(faults).toEqual([]);
});
