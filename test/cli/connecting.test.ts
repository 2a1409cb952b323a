import 'reflect-metadata';
import { execFile, spawnSync } from 'node:child_process';
import { KeyObject, webcrypto } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from '@peculiar/x509';
import { describe, expect, test } from 'vitest';
import { Key } from '../../src/client/index.js';
import { MAIN } from '../server/process.js';
import { frontOf } from '../support/front.js';
import { poolOf } from '../support/pool.js';
import { startRelay, tempFolder } from '../support/relay.js';

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;
const REFUSING_QUIC = moduleOf(
  `import Module from "node:module"; const load = Module._load;
  Module._load = (name, ...rest) => { if (name.startsWith("@matrixai/quic")) throw new Error("no build"); return load(name, ...rest); }`,
);
const WITHOUT_QUIC = `--import=${REFUSING_QUIC}`;

/** Fails if the command does not exit by itself. */
const run = (program: string, words: string[], env: object = {}) =>
  promisify(execFile)(program, words, {
    env: { ...process.env, AETHER_URL: undefined, ...env },
    timeout: 40_000,
    maxBuffer: 2 ** 24,
  });
const subscribeAt = async (url: string, env?: object) =>
  (await run(process.execPath, [MAIN, 'subscribe', '--count', '0', '--url', url], env)).stderr;

test('a command takes an http URL, and exits whatever became of QUIC and the status', async () => {
  const front = await frontOf(await startRelay());
  expect(await subscribeAt(front.url)).toContain(`subscribed at ${front.url} over quic`);
  expect(await subscribeAt(front.url, { NODE_OPTIONS: WITHOUT_QUIC })).toContain('over ws');
  expect(front.statusRequests).toBe(1);
  front.passesUdp = false;
  expect(await subscribeAt(front.url)).toContain('over ws');
  front.answerStatus = () => {};
  expect(await subscribeAt(front.url)).toContain('over ws');
});

test('a query whose QUIC fails after the first page goes on over WebSocket', async () => {
  const relay = await startRelay();
  const [front, pool] = [await frontOf(relay), poolOf([relay.urls.tcp], { key: Key.generate() })];
  // A page has 5,000 events, and the path fails among the large ones that come after it.
  const drafts = Array.from({ length: 5020 }, (_, i) => ({ kind: 1, content: i < 20 ? 'x'.repeat(200_000) : '' }));
  const ids = (await Promise.all(drafts.map((draft) => pool.publish(draft)))).map(({ event }) => event.id).reverse();
  front.udpBytesLeft = 3_000_000;
  const { stdout, stderr } = await run(process.execPath, [MAIN, 'query', '--limit', '5015', '--url', front.url]);
  expect(stdout.match(/(?<="event_id":")\w+/g)).toEqual(ids.slice(0, 5015));
  expect(stderr).toContain('connecting again');
});

test('a quic URL that cannot work suggests the http form', async () => {
  const { urls, close } = await startRelay();
  await expect(subscribeAt(urls.quic, { NODE_OPTIONS: WITHOUT_QUIC })).rejects.toThrow(/does not load.*http:\/\//);
  await close();
  await expect(subscribeAt(urls.quic)).rejects.toThrow(/--quic-port off.*http:\/\//);
});

test('an https URL gives either transport, and neither if the certificate is not trusted', async () => {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const extensions = [new SubjectAlternativeNameExtension([{ type: 'ip', value: '127.0.0.1' }])];
  const made = await X509CertificateGenerator.createSelfSigned({
    name: 'CN=test',
    signingAlgorithm: algorithm,
    keys,
    extensions,
  });
  const [cert, certKey] = ['cert.pem', 'key.pem'].map((name) => join(tempFolder(), name));
  writeFileSync(cert, made.toString('pem'));
  writeFileSync(certKey, KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }));
  const { urls } = await startRelay({ tls: true, cert, certKey });
  expect(await subscribeAt(urls.http, { NODE_EXTRA_CA_CERTS: cert })).toContain('over quic');
  expect(await subscribeAt(urls.http, { NODE_EXTRA_CA_CERTS: cert, NODE_OPTIONS: WITHOUT_QUIC })).toContain('over ws');
  await expect(subscribeAt(urls.http)).rejects.toThrow('self-signed certificate');
});

const hasNamespaces = spawnSync('unshare', ['-rnpf', 'ip', 'link', 'set', 'lo', 'up']).status === 0;

// The default ports are used only in a network namespace of the test's own, whose processes end with the script.
describe.skipIf(!hasNamespaces)('with no --url', () => {
  const PRELUDE = `set -e; ip link set lo up; cd "$FOLDER"
    aether() { "$NODE" "$MAIN" "$@"; }
    await() { until grep -qs "$1" "$2"; do sleep 0.1; done; }
    serve() { "$NODE" "$MAIN" serve --data "$@" > "$1.out" 2>&1 & await ready "$1.out"; rm "$1.out"; }`;
  const script = async (lines: string) => {
    const env = { FOLDER: tempFolder(), NODE: process.execPath, MAIN, WITHOUT_QUIC };
    return (await run('unshare', ['-rnpf', '--kill-child', 'sh', '-c', `${PRELUDE}\n${lines}`], env)).stdout;
  };

  test('the commands use QUIC, and WebSocket where it cannot load', async () => {
    const output = await script(`serve a; aether subscribe --count 0 2>&1
      export NODE_OPTIONS="$WITHOUT_QUIC"; aether publish hello; aether query; aether subscribe --count 0 2>&1`);
    expect(output).toMatch(/over quic.*"stored".*"hello".*over ws/s);
  });

  test('status finds the relay by its folder or else at the default address', async () => {
    const output = await script(`aether status || echo "exit $?"; serve a; aether status
      serve aether-data --port 0 --quic-port off; aether status`);
    expect(output).toMatch(/"running":false.*exit 1.*"transport":"quic".*"uptime_ms".*"data":".\/aether-data"/s);
  });

  test('they use WebSocket where UDP is dropped, and name both places if no relay is there', async () => {
    const output = await script(`aether query 2>&1 || true; serve a --quic-port off
      "$NODE" -e "dgram.createSocket('udp4').bind(4433, '127.0.0.1', () => console.log('bound'))" > hole & await bound hole
      aether subscribe --count 0 2>&1`);
    expect(output).toMatch(/quic:\/\/127.0.0.1:4433: .*http:\/\/127.0.0.1:7447: .*over ws/s);
  });

  test("the relay on QUIC's port comes first, and is not left for another while it restarts", async () => {
    const output = await script(`serve other --quic-port off; serve own --port 8000 --tls; own=$!
      aether subscribe --count 1 2> notes & reader=$!; await subscribed notes
      kill $own; wait $own; await 'connecting again' notes
      serve own --port 8000; aether publish 'to its own' --url http://127.0.0.1:8000 > ack; wait $reader`);
    expect(output).toContain('to its own');
  });
});
