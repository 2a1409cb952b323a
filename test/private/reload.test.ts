import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { createCertificate } from '../../src/transport/certificate.js';
import { keyOf } from '../carrier/samples.js';
import { fileOf, outcome, ruledBy } from '../membrane/support.js';
import { serve } from '../server/process.js';
import { nostrClient, until } from '../support/doors.js';
import { tempFolder } from '../support/relay.js';
import { ada, note } from './support.js';

const agent = keyOf('01');

test('SIGHUP reads the rules at once, says what is broken, and keeps a connection', async () => {
  const policy = fileOf({ rules: [] });
  const { printed, pid, stderr } = await serve('--data', tempFolder(), '--storage', 'memory', '--policy', policy);
  const client = await nostrClient(printed.http);
  for (const [text, line] of [
    [JSON.stringify({ rules: [{ name: 'all', action: 'deny', message: 'closed' }] }), '"what":"certificate"'],
    ['{', 'the rule file could not be reloaded, so the old one stays in force'],
  ]) {
    writeFileSync(policy, text);
    process.kill(pid, 'SIGHUP');
    await until(() => stderr().includes(line));
    expect(await client.publish(note(ada))).toEqual([false, 'blocked: closed']);
  }
});

test('a peer that is added is mirrored, one that is dropped is not, and the others keep their connections', async () => {
  const [stays, leaves, comes] = [await ruledBy(undefined), await ruledBy(undefined), await ruledBy(undefined)];
  const listOf = (...all: (typeof stays)[]) =>
    JSON.stringify({ peers: all.map(({ urls }) => ({ url: urls.tcp, direction: 'up' })) });
  const peers = fileOf(listOf(stays, leaves));
  const { client, reload, logged } = await ruledBy(undefined, { peers });
  const has = ({ client }: typeof stays, count: number) => until(async () => (await client.query({})).length === count);
  await client.publish(note(agent));
  await has(leaves, 1);
  for (const text of [listOf(comes, stays), '{"peers":[{"url":5}]}']) {
    writeFileSync(peers, text);
    await reload();
  }
  await client.publish(note(agent));
  await Promise.all([has(stays, 2), has(comes, 2), has(leaves, 1)]);
  expect(logged.filter((line) => line.startsWith('mirroring') && line.includes(`${stays.urls.tcp}"`))).toHaveLength(1);
  expect(logged.join()).toContain('the list of peers could not be reloaded');
});

test.each(['off', 'on'])(
  'a renewed certificate is served, and a bad one is not, with QUIC isolation %s',
  async (quicIsolation) => {
    const [first, second] = [await createCertificate(), await createCertificate()];
    const [cert, certKey] = [fileOf(first.certPem), fileOf(first.keyPem)];
    const { urls, reload, logged, client, open } = await ruledBy(undefined, {
      tls: true,
      cert,
      certKey,
      quicIsolation,
    });
    const served = async () => {
      const socket = connectTls({
        host: '127.0.0.1',
        port: Number(new URL(urls.http).port),
        rejectUnauthorized: false,
      });
      await once(socket, 'secureConnect');
      const { fingerprint256 } = socket.getPeerCertificate();
      socket.destroy();
      return fingerprint256;
    };
    writeFileSync(cert, second.certPem);
    await reload();
    expect([await served(), logged.at(-1)]).toEqual([
      new X509Certificate(first.certPem).fingerprint256,
      expect.stringContaining('are not a certificate and its key'),
    ]);
    writeFileSync(certKey, second.keyPem);
    await reload();
    expect([await served(), logged.at(-1)]).toEqual([
      new X509Certificate(second.certPem).fingerprint256,
      'reloaded {"what":"certificate"}',
    ]);
    for (const each of [client, await open()]) expect(await outcome(each.publish(note(agent)))).toBe('stored');
  },
);
