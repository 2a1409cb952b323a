// What a process has loaded, from the list of scripts that V8 writes for each thread when it is asked for coverage.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { tempFolder } from '../support/clean-up.js';
import { aether, serve } from './process.js';

const UNUSED_PACKAGES = [
  ...['pg', '@nats-io', 'rocksdb-native', 'classic-level', 'quickjs-emscripten', '@marcbachmann/cel-js', 'ajv'],
  ...['re2js', 'yaml', 'zod', '@noble/post-quantum', '@peculiar/x509'],
].map((name) => `/node_modules/${name}/`);
const UNUSED_PARTS = [
  ...[
    'src/receptors/',
    'src/network/federation/',
    'src/network/bridge/',
    'src/network/cluster/',
    'src/transport/quic/isolated/',
  ],
  ...['storage/memory/', 'storage/postgres/', 'storage/rocksdb/', 'storage/leveldb/', 'gateways/http/openapi/'],
].map((name) => `/dist/${name}`);
const UNUSED = [...UNUSED_PACKAGES, ...UNUSED_PARTS];
const SDK = '/dist/src/client/connection.js';
const RELAY = '/dist/src/relay/relay.js';

/** Watches the process that `start` spawns. Ask what it loaded once it has ended. */
function watched<Started>(start: () => Started) {
  const folder = tempFolder();
  vi.stubEnv('NODE_V8_COVERAGE', folder);
  const started = start();
  vi.unstubAllEnvs();
  const threads = (): string[][] =>
    readdirSync(folder).map((name) =>
      JSON.parse(readFileSync(join(folder, name), 'utf8')).result.map(({ url }: { url: string }) => url),
    );
  const loaded = (parts: string[]) => {
    const urls = threads().flat();
    return parts.filter((part) => urls.some((url) => url.includes(part)));
  };
  const workers = () =>
    threads()
      .filter((urls) => !urls.some((url) => url.endsWith('/cli/main.js')))
      .map((urls) =>
        urls
          .find((url) => /\/dist\/.*worker\.js$/.test(url))
          ?.split('/dist/')
          .at(-1),
      );
  return { started, loaded, workers };
}

test('a default relay loads no large part and starts no thread that it has not needed', async () => {
  const data = tempFolder();
  const first = watched(() => serve('--data', data));
  await (await first.started).stop('SIGTERM');
  expect(first.loaded(UNUSED)).toEqual(['/node_modules/@peculiar/x509/']);

  const again = watched(() => serve('--data', data));
  const { printed, stop } = await again.started;
  expect((await aether(['publish', 'hello', '--url', printed.ws])).status).toBe(0);
  await stop('SIGTERM');
  expect(again.loaded([...UNUSED, SDK, RELAY])).toEqual([RELAY]);
  expect(new Set(again.workers())).toEqual(new Set(['storage/threaded/worker.js']));
});

test('help loads neither the SDK nor the relay, and a command that talks to a relay only the SDK', async () => {
  const { printed } = await serve('--data', tempFolder(), '--storage', 'memory');
  for (const [words, expected] of [
    [['--help'], []],
    [['publish', 'hello', '--url', printed.ws], [SDK]],
    [['query', '--url', printed.ws], [SDK]],
  ]) {
    const command = watched(() => aether(words));
    expect((await command.started).status).toBe(0);
    expect(command.loaded([...UNUSED, SDK, RELAY])).toEqual(expected);
  }
});
