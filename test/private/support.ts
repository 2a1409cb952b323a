import { expect } from 'vitest';
import { authorization, type Key } from '../../src/client/index.js';
import { keyOf } from '../carrier/samples.js';
import { call, nostrClient } from '../support/doors.js';
import { SECOND } from '../support/records.js';

export const [ada, bob, eve] = ['a1', 'b2', 'e3'].map((byte) => keyOf(byte, 'nostr'));
export const now = () => Math.floor(Date.now() / 1000);
export const at = (seconds: number) => BigInt(seconds) * SECOND;

let made = 0;
export const note = (key: Key, fields: object = {}) => key.sign({ kind: 1, content: `note ${made++}`, ...fields });
export const wrapFor = (key: Key, fields: object = {}) =>
  note(keyOf('77', 'nostr'), { kind: 1059, tags: [['p', key.pubkey]], ...fields });
export const deletion = (key: Key, { id }: { id: string }) => key.sign({ kind: 5, tags: [['e', id]] });

export async function signedIn(http: string, key: Key) {
  const client = await nostrClient(http);
  const tags = Object.entries({ relay: http.replace('http', 'ws'), challenge: client.challenge });
  expect(await client.publish(key.sign({ kind: 22_242, tags }), 'AUTH')).toEqual([true, '']);
  return client;
}

export const proof = (key: Key, url: string, method = 'GET') => ({
  Authorization: authorization(key, url, { method }),
});
export const information = async (http: string) =>
  (await call(http, '/', undefined, { headers: { Accept: 'application/nostr+json' } })).json;
