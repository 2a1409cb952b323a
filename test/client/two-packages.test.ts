import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { CarrierProtocol, carrierEvent, createCarrier, openCarrier } from '../../src/carrier/index.js';
import * as sdk from '../../src/client/index.js';
import { EventRecord } from '../../src/event/record.js';
import { KOFFI_VERSION } from '../../src/transport/libc.js';
import { projectWithBothPackages } from '../support/client-package.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { warnings } from '../support/warnings.js';

const ofRelay = { ...sdk };
const project = projectWithBothPackages();
afterAll(project.remove);
const ofClient: typeof ofRelay = createRequire(join(project.folder, 'program.js'))('aether-client');

function poolOf({ Pool }: typeof ofRelay, ...[relays, options]: ConstructorParameters<typeof ofRelay.Pool>) {
  const pool = new Pool(relays, options);
  cleanUp(() => pool.close());
  return pool;
}

test('the packages have the same exports, and each class knows the instances of its twin alone', () => {
  expect(Object.keys(ofClient).sort()).toEqual(Object.keys(ofRelay).sort());
  const classes = Object.keys(ofRelay).filter((name) => /^class /.test(String(ofRelay[name])));
  expect(classes).toContain('Pool');
  for (const name of classes) {
    expect(ofClient[name]).not.toBe(ofRelay[name]);
    const instance = Object.create(ofClient[name].prototype);
    const parents = classes.filter((other) => Object.prototype.isPrototypeOf.call(ofClient[other].prototype, instance));
    expect(classes.filter((other) => instance instanceof ofRelay[other])).toEqual(parents);
    for (const other of [null, undefined, 1, 'text', {}]) expect(other instanceof ofRelay[name]).toBe(false);
  }
});

test("a user's subclass has only its own instances", () => {
  class Mine extends ofClient.PermanentError {}
  const errors = [new Mine(), new ofClient.PermanentError(), new ofRelay.PermanentError()];
  expect(errors.map((error) => error instanceof Mine)).toEqual([true, false, false]);
  expect(errors[0]).toBeInstanceOf(ofRelay.PermanentError);
});

test("aether-client has the relay's version, and its versions of every dependency but libsodium", () => {
  const [relay, client] = ['.', project.client].map((at) => JSON.parse(readFileSync(join(at, 'package.json'), 'utf8')));
  const { 'sodium-native': _smaller, ...needs } = client.dependencies;
  expect(relay).toMatchObject({
    version: client.version,
    engines: client.engines,
    dependencies: needs,
    optionalDependencies: { ...client.optionalDependencies, koffi: KOFFI_VERSION },
  });
});

describe.each([
  ['aether-client', ofClient, ofRelay],
  ['aether-relay/client', ofRelay, ofClient],
])('what %s makes works with the other package', (_name, one, other) => {
  test.each(['quic', 'tcp', 'ws'])('keys and events, over %s', async (transport) => {
    const [{ urls }, key] = [await startRelay({ pow: 4 }), one.Key.generate()];
    const pool = poolOf(other, [urls[transport]], { key });
    const mined = await key.mine({ kind: 1, content: 'mined' }, 4);
    expect((await pool.publish(mined)).event).toBe(mined);
    await pool.publish({ kind: 1, ...key.encrypt(key.pubkey, 'sealed') });
    const [sealed, found] = await pool.query({ authors: [key] });
    expect([found.id, Buffer.from(key.decrypt(sealed)).toString()]).toEqual([mined.id, 'sealed']);
    expect(sealed).toBeInstanceOf(EventRecord);
  });

  test('pools: requests, shared state and presence', async () => {
    const { urls } = await startRelay();
    const [asker, server] = [1, 2].map(() => poolOf(one, [urls.tcp], { key: other.Key.generate() }));
    await expect(other.request(asker, 'echo', '')).rejects.toBeInstanceOf(one.NoRespondersError);
    await other.serve(server, 'echo', ({ text }) => text);
    for (const { request } of [one, other]) expect((await request(asker, 'echo', 'hi')).text).toBe('hi');
    await (await other.Counter.open(server, 'n')).add(2);
    expect((await one.Counter.open(asker, 'n')).value).toBe(2);
    await other.Presence.join(server, 'room');
    const presence = await other.Presence.join(asker, 'room');
    await vi.waitFor(() => expect(presence.members).toHaveLength(2), 10_000);
  });

  test('errors: a permanent one sets a job aside at its first attempt', async () => {
    const [{ urls }, key] = [await startRelay(), one.Key.generate()];
    const pool = poolOf(one, [urls.tcp], { key });
    const handler = vi.fn(() => Promise.reject(new one.PermanentError('never')));
    await other.consume(pool, 'jobs', { kinds: [1] }, handler, { onFailure() {} });
    await pool.publish({ kind: 1 });
    const owner = await one.connect(urls.tcp, { identity: key });
    cleanUp(() => owner.close());
    await vi.waitFor(async () => expect(await other.listGroups(owner)).toMatchObject([{ dead: 1 }]), 10_000);
    expect(handler).toHaveBeenCalledOnce();
  });

  test('a pin: options that carry it may be shared between calls', async () => {
    const { urls, noiseKey } = await startRelay();
    warnings();
    const options = { key: one.Key.generate(), relayKey: noiseKey };
    const pool = poolOf(one, [urls.tcp], options);
    await expect(other.request(pool, 'nobody', '', options)).rejects.toBeInstanceOf(other.NoRespondersError);
  });
});

test('a key of aether-client signs carriers', () => {
  const key = ofClient.Key.generate();
  const schema = { type: 'object', additionalProperties: false, properties: {} };
  const protocol = new CarrierProtocol({ name: 'note', version: '1', compatibility: 'none', schema });
  const carrier = createCarrier(key, { protocol, type: 'Said', payload: {} });
  expect(openCarrier(ofClient.eventFromJson(String(carrierEvent(key, carrier))))).toEqual(carrier);
});
