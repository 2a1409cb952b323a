// What is typed does what it seems to, or is answered with the cause.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readSettings } from '../../src/cli/settings.js';
import { Key } from '../../src/client/index.js';
import { parseConfig } from '../../src/server/config.js';
import { readRelaySettings } from '../../src/server/relay-settings.js';
import { MemoryStore } from '../../storage/index.js';
import { fileOf } from '../membrane/support.js';
import { MAIN } from '../server/process.js';
import { cleanUp, startRelay, tempFolder } from '../support/relay.js';
import { warnings } from '../support/warnings.js';

async function aether(words: string[], env: object = {}, output: number | 'pipe' = 'pipe') {
  const child = spawn(process.execPath, [MAIN, ...words], {
    env: { ...process.env, ...env },
    stdio: ['ignore', output, 'pipe'],
  });
  cleanUp(() => child.kill('SIGKILL'));
  const [stdout, stderr, [status]] = await Promise.all([
    child.stdout ? text(child.stdout) : '',
    text(child.stderr),
    once(child, 'exit'),
  ]);
  const printed = stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
  return { status, stderr, printed, contents: printed.map(({ content }) => content) };
}

function bytesIn(bytes: string | Buffer) {
  const path = join(tempFolder(), 'relay.json');
  writeFileSync(path, bytes);
  return path;
}

test('what keygen printed is a key file that nobody else can read, and knows its protocol', async () => {
  const [{ urls }, HOME] = [await startRelay(), tempFolder()];
  const file = openSync(join(HOME, 'key'), 'w', 0o644);
  await aether(['keygen', '--protocol', 'Nostr'], {}, file).finally(() => closeSync(file));
  expect(statSync(join(HOME, 'key')).mode & 0o777).toBe(0o600);
  const { pubkey, secret } = JSON.parse(readFileSync(join(HOME, 'key'), 'utf8'));
  const env = { HOME, AETHER_URL: urls.tcp };
  await aether(['publish', 'hello', '--key=~/key', '--tag', `p=${npubEncode(pubkey)}`], env);
  expect((await aether(['query', '--author', npubEncode(pubkey)], env)).printed).toMatchObject([
    { pubkey, tags: [['p', pubkey]] },
  ]);
  expect((await aether(['query', '--tag', `#p=${pubkey}`], env)).stderr).toContain('add --protocol nostr');
  const { status, stderr } = await aether(['publish', 'x', '--key', secret], env);
  expect([status, stderr.includes(secret), stderr]).toEqual([1, false, expect.stringContaining('name of a file')]);
});

test('the commands sign in', async () => {
  const [member, friend] = [Key.generate(), Key.generate('nostr')];
  const when = `!('${member.pubkey}' in identities || '${friend.pubkey}' in identities)`;
  const rules = ['read', 'publish'].map((on) => ({ name: on, on, when, action: 'deny' }));
  const env = { AETHER_URL: (await startRelay({ policy: fileOf({ rules }) })).urls.tcp };
  const [hex, nostrHex] = [member, friend].map((key) => bytesIn(key.exportSecret()));
  const nsec = bytesIn(nsecEncode(Buffer.from(friend.exportSecret(), 'hex')));
  expect((await aether(['publish', 'refused'], env)).status).toBe(1);
  await aether(['publish', 'one', '--key', hex], env);
  await aether(['publish', 'two', '--identity', nsec], env);
  expect((await aether(['query'], env)).contents).toEqual([]);
  for (const words of [
    ['query', '--key', hex],
    ['query', '--key', nostrHex, '--protocol', 'aether,NOSTR'],
    ['subscribe', '--identity', nsec, '--limit', '2', '--count', '2'],
  ])
    expect((await aether(words, env)).contents).toEqual(['two', 'one']);
});

test('the readers say when they print only a part, and --since takes all of a stretch of time', async () => {
  const [store, key] = [new MemoryStore(), Key.generate()];
  await store.append([key.sign({ kind: 1, content: 'old', createdAt: Date.now() - 7_200_000 })]);
  await store.append(Array.from({ length: 501 }, () => key.sign({ kind: 1 })));
  const env = { AETHER_URL: (await startRelay({ store })).urls.tcp };
  const cut = await aether(['query'], env);
  expect([cut.printed.length, cut.stderr]).toEqual([500, expect.stringContaining('--all')]);
  expect(await aether(['query', '--until', '1h'], env)).toMatchObject({ contents: ['old'], stderr: '' });
  expect((await aether(['subscribe', '--since', '1h', '--count', '501'], env)).contents).toEqual(Array(501).fill(''));
  const bogus = await aether(['subscribe', '--after', 'bogus', '--count', '1'], env);
  expect(bogus).toMatchObject({ status: 1, printed: [], stderr: expect.stringContaining('"bogus"') });
});

test('a flag or a variable that would be ignored is pointed out, and one that guards is refused', async () => {
  const url = ['--url', (await startRelay()).urls.tcp];
  const { status, stderr } = await aether(['publish', 'x', '--kind', '1', '--kind', '2', ...url], {
    AETHER_ULR: 'x',
    AETHER_KEY: 'x',
    AETHER_SOMETHING_ELSE: 'x',
  });
  expect([status, stderr.trim().split('\n')]).toEqual([
    0,
    ['--kind is given more than once', 'did you mean AETHER_URL?', 'AETHER_KEY is not read'].map((part) =>
      expect.stringContaining(part),
    ),
  ]);
  expect(await aether(['query', ...url], { AETHER_RELAYKEY: 'ab' })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('did you mean AETHER_RELAY_KEY?'),
  });
});

test('status tells a running relay from a stopped one, by its folder or its URL', async () => {
  const { urls, data, noiseKey, close } = await startRelay({ storage: 'sqlite' });
  const status = (...flags: string[]) => aether(['status', ...flags], { AETHER_URL: urls.http });
  const running = { running: true, noise_key: noiseKey, uptime_ms: expect.any(Number) };
  expect(await status()).toMatchObject({ status: 0, printed: [running] });
  expect(await status('--data', data)).toMatchObject({ status: 0, printed: [{ ...running, storage: 'sqlite', urls }] });
  expect((await status('--url', urls.tcp)).printed).toMatchObject([{ transport: 'tcp', noise_key: noiseKey }]);
  expect((await status('--relay-key', '11'.repeat(32))).stderr).toContain('not the pinned key');
  await close();
  for (const flags of [[], ['--data', data]])
    expect(await status(...flags)).toMatchObject({ status: 1, printed: [{ running: false }] });
});

test('a setting may be in any letter case and spelling, and a wrong name is answered with the right one', () => {
  const typed = { storage: 'SQLite', 'Log-Level': 'WARN\r', quic_port: 'Off', name: 'My Relay ' };
  expect(parseConfig(typed)).toMatchObject({ storage: 'sqlite', logLevel: 'warn', quicPort: 'off', name: 'My Relay ' });
  expect(() => parseConfig({ storage: 'sqlite3' })).toThrow('storage must be one of sqlite');
  expect(() => parseConfig({ ratelimits: 0 })).toThrow('did you mean rate-limit?');
});

test('createRelay refuses what it cannot use, and logs a setting that does nothing', async () => {
  expect(() => readRelaySettings(8080)).toThrow('must be an object');
  await expect(startRelay({ store: 'memory' })).rejects.toThrow('named by storage');
  await expect(startRelay({ log: 'debug' })).rejects.toThrow('goes in logLevel');
  await expect(startRelay({ now: 5 })).rejects.toThrow('now must be a function');
  const log = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  await startRelay({ log, pow_kinds: [1] });
  expect(log.warn.mock.calls).toEqual([[{}, 'pow-kinds does nothing without pow']]);
});

test('~ is the home folder, unless a relay already keeps its data under a folder of that name', () => {
  const [home, here, before, said] = [tempFolder(), tempFolder(), process.cwd(), warnings()];
  vi.stubEnv('HOME', home);
  process.chdir(here);
  onTestFinished(() => {
    process.chdir(before);
    vi.unstubAllEnvs();
  });
  writeFileSync(join(home, 'relay.json'), '{"data": "~/relay"}');
  const data = () => readSettings({}, { AETHER_CONFIG: '~/relay.json' }).data;
  expect([data(), said.length]).toEqual([join(home, 'relay'), 0]);
  mkdirSync(join(here, '~/relay'), { recursive: true });
  expect([data(), said.length]).toEqual(['~/relay', 1]);
});

test.each([
  [Buffer.from('{\r\n"name": "café"\r\n}', 'latin1'), /line 2 is not UTF-8.*save the file as UTF-8/],
  ['{\n"data": "C:\\Users\\me"}', /line 2: write a backslash/],
  ['{"data": "C:\\temp\\new"}', /data has a control character/],
  ['{"public-url": "https://a.example",\n// the port\n"port": 1}', /line 2: JSON has no comments/],
  ['{\n\n"port": 1,\n}', /line 3: no comma/],
  ['{\n“port”: 1}', /line 2: use plain double quotes/],
  ['{\n"port": 1\n"host": "a"}', /line 3: /],
])('a config file that cannot be read is refused with its line and the cure: %#', (bytes, cause) => {
  expect(() => readSettings({ config: bytesIn(bytes) }, {})).toThrow(cause);
});

test('a config file in UTF-16 needs no byte-order mark', () => {
  const little = Buffer.from('{"name": "é"}', 'utf16le');
  for (const bytes of [little, Buffer.from(little).swap16()])
    expect(readSettings({ config: bytesIn(bytes) }, {}).name).toBe('é');
});
