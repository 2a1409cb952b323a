import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import {
  issue,
  Key,
  MissingChunkError,
  NoRespondersError,
  RemoteError,
  request,
  requestMany,
  requestStream,
  serve,
  TimeoutError,
} from '../../src/client/index.js';
import { until } from '../support/doors.js';
import { collected, pathTo, poolOf } from '../support/pool.js';
import { startRelay } from '../support/relay.js';
import { team } from './support.js';

async function pair(settings = {}) {
  const relay = await startRelay(settings);
  const [asker, server] = [Key.generate(), team].map((key) => poolOf([relay.urls.tcp], { key }));
  return { relay, asker, server };
}

async function read(chunks: AsyncIterable<{ text: string }>, texts: string[] = []) {
  for await (const { text } of chunks) texts.push(text);
  return texts;
}

test('one worker of a group runs each request, also on several relays, and a token lets another key in', async () => {
  const urls = [(await startRelay()).urls.tcp, (await startRelay()).urls.quic];
  const [hired, runs] = [Key.generate(), [[], [], []] as string[][]];
  const chain = issue(team, { subject: hired.pubkey, capability: 'group:workers' });
  for (const [i, key] of [team, team, hired].entries()) {
    const options = { group: 'workers', chain: key === hired ? chain : undefined };
    await serve(poolOf(urls, { key, quorum: 2 }), 'echo', ({ text }) => runs[i].push(text) && text, options);
  }
  const [asker, texts] = [
    poolOf(urls, { key: Key.generate(), quorum: 2 }),
    Array.from({ length: 90 }, (_, i) => `${i}`),
  ];
  const replies = await Promise.all(texts.map((text) => request(asker, 'echo', text)));
  expect([replies.map(({ text }) => text), runs.flat().sort()]).toEqual([texts, texts.toSorted()]);
  expect(runs.every(({ length }) => length > 0)).toBe(true);
  await expect(serve(asker, 'echo', () => '', { grup: 'x' } as any)).rejects.toThrow('did you mean');
  await expect(serve(asker, 'echo', () => '', { group: 'workers', chain })).rejects.toThrow('another key');
});

test('a request that every relay says nobody got fails at once, and one that a relay may yet take does not', async () => {
  const { relay, asker } = await pair();
  for (const asking of [request, requestMany, (...parts) => read(requestStream(...parts))]) {
    const error = await asking(asker, 'none', '', { timeoutMs: 500_000 }).catch((failure) => failure);
    expect([error instanceof NoRespondersError, error instanceof TimeoutError]).toEqual([true, true]);
  }
  const path = await pathTo(await startRelay());
  path.down = true;
  const unsure = poolOf([relay.urls.tcp, path.url], { key: Key.generate() });
  expect((await request(unsure, 'none', '', { timeoutMs: 200 }).catch((error) => error)).name).toBe('TimeoutError');
});

test('chunks come in order, then a failure; and either side may be a plain one', async () => {
  const { asker, server } = await pair();
  await serve(server, 'count', async function* ({ text }) {
    for (let i = 0; i < Number.parseInt(text, 10); i++) yield `${i},`;
    if (text.endsWith('!')) throw new Error('out of numbers');
    if (text.endsWith('L')) yield 'x'.repeat(2 ** 20 + 1);
  });
  await serve(server, 'plain', () => ({ whole: true }));
  expect(await read(requestStream(asker, 'count', '300'))).toEqual(Array.from({ length: 300 }, (_, i) => `${i},`));
  expect(await read(requestStream(asker, 'count', '0'))).toEqual([]);
  for (const [content, message] of [
    ['2!', 'out of numbers'],
    ['2L', 'the limit is'],
  ]) {
    const texts = [];
    await expect(read(requestStream(asker, 'count', content), texts)).rejects.toThrow(message);
    expect(texts).toEqual(['0,', '1,']);
  }
  expect([(await request(asker, 'count', '3')).text, await read(requestStream(asker, 'plain'))]).toEqual([
    '0,1,2,',
    ['{"whole":true}'],
  ]);
});

test.each([
  [1, 64],
  [400_000, 3],
])(
  'with chunks of %i bytes a handler gets %i ahead of its reader, and stops when that leaves',
  async (size, window) => {
    const { asker, server } = await pair();
    const handler = { made: 0, hasEnded: false, signal: undefined as AbortSignal | undefined };
    await serve(server, 'ping', () => 'pong');
    await serve(server, 'endless', async function* (_request, { signal }) {
      handler.signal = signal;
      try {
        for (; ++handler.made; ) yield 'x'.repeat(size);
      } finally {
        handler.hasEnded = true;
      }
    });
    const chunks = requestStream(asker, 'endless');
    await chunks.next();
    await request(asker, 'ping');
    expect(handler.made).toBe(window);
    for (let i = 0; i < 2 * window; i++) await chunks.next();
    await chunks.return();
    await until(() => handler.hasEnded);
    expect([handler.signal?.aborted, handler.made <= 3 * window + 1]).toEqual([true, true]);
  },
);

test("aborting, a timeout and closing each fire the handler's signal, and a stranger cannot", async () => {
  const { relay, asker, server } = await pair();
  const calls: { id: string; signal: AbortSignal }[] = [];
  await serve(server, 'ping', () => 'pong');
  await serve(server, 'wait', ({ id }, { signal }) => calls.push({ id, signal }) && once(signal, 'abort'));
  const [stranger, stop] = [poolOf([relay.urls.tcp], { key: Key.generate() }), new AbortController()];
  const asked = [request(asker, 'wait', '', stop), read(requestStream(asker, 'wait', '', stop))].map((one) =>
    one.catch((error) => error),
  );
  await until(() => calls.length === 2);
  await stranger.publish({ kind: 20_102, tags: [['e', calls[0].id], ['p', '*'], ['worker', '*'], ['cancel']] });
  await request(stranger, 'ping');
  expect(calls[0].signal.aborted).toBe(false);
  stop.abort('enough');
  expect(await Promise.all(asked)).toEqual(['enough', 'enough']);
  await expect(request(asker, 'wait', '', { timeoutMs: 200 })).rejects.toThrow(TimeoutError);
  await until(() => calls.every(({ signal }) => signal.aborted));
  const count = calls.length;
  request(asker, 'wait').catch(() => {});
  await until(() => calls.length > count);
  server.close();
  expect(calls.at(-1)?.signal.aborted).toBe(true);
});

test('a lost chunk is an error, a late one is put in its place, and only one of several servers is followed', async () => {
  const { relay, asker, server } = await pair();
  const publish = server.publish.bind(server);
  let late;
  vi.spyOn(server, 'publish').mockImplementation(async (draft: any, options) => {
    const text = Buffer.from(draft.content).toString();
    if (text === 'late') late = draft;
    else if (text !== 'lost') await Promise.all([publish(draft, options), text === 'after' && late && publish(late)]);
    return undefined as any;
  });
  await serve(server, 'split', async function* ({ text }) {
    yield* text.split(' ');
  });
  const texts = [];
  await expect(read(requestStream(asker, 'split', 'first lost after'), texts)).rejects.toThrow(MissingChunkError);
  expect([texts, await read(requestStream(asker, 'split', 'first late after'))]).toEqual([
    ['first'],
    ['first', 'late', 'after'],
  ]);

  const stopped = [];
  for (const name of ['a', 'b']) {
    await serve(poolOf([relay.urls.tcp], { key: team }), 'rivals', async function* (_request, { signal }) {
      signal.onabort = () => stopped.push(name);
      for (let i = 0; i < 200; i++) yield name;
    });
  }
  const chunks = await read(requestStream(asker, 'rivals'));
  await until(() => stopped.length > 0);
  expect([chunks.length, [...new Set(chunks), ...stopped].sort()]).toEqual([200, ['a', 'b']]);
});

test('requestMany gathers answers and failures, until a count or its time', async () => {
  const { relay, asker, server } = await pair();
  for (const name of ['a', 'b']) await serve(poolOf([relay.urls.tcp], { key: Key.generate() }), 'who', () => name);
  await serve(server, 'who', () => Promise.reject(new Error('busy')));
  const answers = await requestMany(asker, 'who', '', { count: 3, timeoutMs: 50_000 });
  expect([answers.map(({ text }) => text).sort(), answers.errors, answers.errors[0].pubkey]).toEqual([
    ['a', 'b'],
    [new RemoteError('busy')],
    team.pubkey,
  ]);
  await serve(server, 'mute', () => new Promise(() => {}));
  expect(await requestMany(asker, 'mute', '', { timeoutMs: 1000 })).toEqual([]);
});

test('an encrypted request, its chunks and its failure are read by the two keys alone', async () => {
  const { relay, asker, server } = await pair();
  const overheard = collected(await poolOf([relay.urls.tcp]).subscribe({ kinds: [20_100, 20_101] }));
  const echo = async function* ({ text }) {
    yield `secret ${text}`;
    if (text === 'secret failure') throw new Error(text);
  };
  await serve(server, 'echo', echo, { encrypt: true });
  const sealed = { to: team.pubkey, encrypt: true };
  const reply = await request(asker, 'echo', 'secret', sealed);
  expect([reply.text, reply.hasValidId(), String(reply).includes('secret')]).toEqual(['secret secret', true, false]);
  const texts = [];
  await expect(read(requestStream(asker, 'echo', 'secret failure', sealed), texts)).rejects.toThrow('secret failure');
  await until(() => overheard.length === 5);
  expect([texts, overheard.filter((event) => Buffer.from(event.bytes).includes('secret'))]).toEqual([
    ['secret secret failure'],
    [],
  ]);
  await expect(request(asker, 'echo', 'plain')).rejects.toThrow('only encrypted requests');
  await expect(request(asker, 'echo', '', { encrypt: true })).rejects.toThrow('encrypt needs to');
});

test('requests and streams do the work that a relay asks for', async () => {
  const { asker, server } = await pair({ pow: 4 });
  await serve(server, 'letters', async function* ({ text }) {
    yield* text;
  });
  expect(await read(requestStream(asker, 'letters', 'abc', { timeoutMs: 50_000 }))).toEqual(['a', 'b', 'c']);
});

test('a draining pool answers what it has, takes no more, and leaves its readers what had reached them', async () => {
  const { asker, server } = await pair();
  let finish;
  await serve(server, 'slow', () => new Promise((resolve) => (finish = resolve)), { group: 'g' });
  const unread = await server.subscribe({ kinds: [1] });
  for (const content of ['a', 'b']) await asker.publish({ kind: 1, content });
  const asked = request(asker, 'slow');
  await until(() => finish);
  const [first, draining] = [finish, server[Symbol.asyncDispose]()];
  await server.query({ kinds: [2] });
  await expect(request(asker, 'slow')).rejects.toThrow(NoRespondersError);
  first('done');
  await draining;
  expect([(await asked).text, await read(unread)]).toEqual(['done', ['a', 'b']]);
  await expect(server.publish({ kind: 1 })).rejects.toThrow('the pool was closed');

  await serve(asker, 'stuck', () => new Promise((resolve) => (finish = resolve)));
  finish = undefined;
  const stuck = request(asker, 'stuck').catch((error) => error.message);
  await until(() => finish);
  await expect(asker.drain({ timeoutMs: 50 })).rejects.toThrow(TimeoutError);
  expect(await stuck).toMatch('the pool was closed');
});
