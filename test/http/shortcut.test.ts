import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { plain } from '../support/doors.js';
import { author, forge } from '../support/records.js';
import { startRelay } from '../support/relay.js';

async function post(url: string, body: string | Uint8Array, sent = {}) {
  const [response] = await once(request(url, { method: 'POST', headers: sent }).end(body), 'response');
  const { date: _, ...headers } = response.headers;
  return { status: response.statusCode, headers, body: await text(response) };
}

test.each([
  ['/v1/events', 'aether'],
  ['/events', 'anp2'],
  ['/api/events', 'anp2'],
] as const)('%s answers as it does through the router', async (path, protocol) => {
  const now = Date.now();
  const settings = { rateLimit: 3, now: () => now };
  const [direct, routed] = [await startRelay(settings), await startRelay(settings)];
  const ada = author('ada', protocol);
  const [first, second] = [ada.sign(), ada.sign({ content: 'é\n' })];
  const statuses = new Set<number>();
  for (const [body, headers] of [
    // The first request for a host is always routed.
    ['{}'],
    [first.json],
    [first.json],
    [JSON.stringify(plain(second), null, 2)],
    [gzipSync(ada.sign().json), { 'content-encoding': 'gzip' }],
    [ada.sign().json],
    [forge(ada.sign()).json],
    [JSON.stringify({ event: plain(first) })],
    [JSON.stringify({ ...plain(first), kind: -1 })],
    [first.json, { 'content-encoding': 'é' }],
    [gzipSync(Buffer.alloc(5e6)), { 'content-encoding': 'gzip' }],
    [first.json, { accept: 'application/anp+cbor' }],
    [first.json, { 'content-type': 'application/ANP+CBOR' }],
    [first.json, { authorization: `${protocol} junk` }],
    [first.json, { host: 'relay:99999' }],
    [first.json, { host: 'a/b' }],
    ['[]'],
    ['{'],
    [''],
  ] as const) {
    const answer = await post(direct.urls.http + path, body, headers);
    // A query string is enough to keep a request off the shortcut.
    expect(answer).toEqual(await post(`${routed.urls.http + path}?routed`, body, headers));
    statuses.add(answer.status);
  }
  expect(statuses).toEqual(new Set([200, 400, 401, 413, 429]));
});
