import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { addSettings, readSettings } from '../../src/cli/settings.js';
import { limitsOf, parseConfig } from '../../src/server/config.js';
import { tempFolder } from '../support/clean-up.js';

function file(bytes: string | Buffer) {
  const path = join(tempFolder(), 'config.json');
  writeFileSync(path, bytes);
  return path;
}

test('a flag wins over a variable, and a variable over the file', () => {
  const config = file('{"port": 1, "quic-port": 2, "tcp_port": 3, "rateLimit": 4}');
  const env = { AETHER_PORT: '10', AETHER_QUIC_PORT: '20', AETHER_BRIDGE: 'true', AETHER_HOST: '' };
  expect(readSettings({ config, port: '100' }, env)).toMatchObject({
    port: 100,
    quicPort: 20,
    tcpPort: 3,
    rateLimit: 4,
    bridge: true,
    host: '127.0.0.1',
  });
});

test.each([
  ['a byte-order mark and CRLF', Buffer.from('\ufeff{\r\n\r\n"name": "é"\r\n}\r\n')],
  ['UTF-16', Buffer.from('\ufeff{"name": "é"}\r\n', 'utf16le')],
])('a file saved with %s reads the same', (_, bytes) => {
  expect(readSettings({ config: file(bytes) }, {}).name).toBe('é');
});

test.each([
  [{ quicPort: '70000' }, 'quic-port must be a whole number from 0 to 65535'],
  [{ port: '' }, 'port must be a whole number'],
  [{ durability: 'never' }, 'durability must be one of fsync, os'],
  [{ bridge: 'perhaps' }, 'bridge must be true or false'],
  [{ publicUrl: 'relay' }, 'public-url must be URLs'],
  [{ prot: 1 }, 'unknown setting "prot"'],
  [{ cert: 'a.pem' }, 'cert and cert-key must be given together'],
])('%j is refused by name', (settings, message) => {
  expect(() => parseConfig(settings)).toThrow(message);
});

test('a rate limit of 0 turns off every rate and per-address cap', () => {
  expect(limitsOf(parseConfig({ rateLimit: 0, addressRateLimit: 5 }))).toMatchObject({
    eventsPerSecondPerAuthor: 0,
    requestsPerSecondPerAddress: 0,
    maxConnectionsPerAddress: 0,
  });
});

test('a flag turns off what a variable has turned on', () => {
  const env = { AETHER_TCP_PORT: '7448', AETHER_RETENTION: '*=1d' };
  expect(readSettings({ tcpPort: 'off', retention: 'off' }, env)).toEqual(readSettings({}, {}));
});

test.each([
  ['--private-kinds 4 --private-kinds 1059,13', { privateKinds: [4, 1059, 13] }],
  ['--private-kinds 4 --private-kinds none', { privateKinds: 'none' }],
  ['--private-kinds none --private-kinds 4', { privateKinds: [4] }],
  ['--pow-kinds 1 --pow-kinds 7', { powKinds: [1, 7] }],
])('a list whose flag is repeated adds up: %s', (words, expected) => {
  const flags = addSettings(new Command()).parse(words.split(' '), { from: 'user' }).opts();
  expect(readSettings(flags, {})).toMatchObject(expected);
});
