// MCP and A2A, each with its official client.
import { ClientFactory } from '@a2a-js/sdk/client';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, test } from 'vitest';
import { call } from '../support/doors.js';
import { cleanUp } from '../support/relay.js';
import { ids, societyOf } from './society.js';
import { provider, request, requester, stepsOf } from './task-steps.js';

const message = {
  kind: 'message',
  role: 'user',
  messageId: 'm',
  contextId: 'c',
  parts: [{ kind: 'text', text: 'hi' }],
} as any;

test('an MCP client lists the tools and calls each', async () => {
  const { urls, say, post, read } = await societyOf({ name: 'Ours', description: 'For tests' });
  await post(request());
  const [, note] = [await say(provider, 1, '', [['t', 'a']]), await say(provider, 1, '', [['t', 'a,b']])];
  const beat = await say(provider, 11);
  const [client, errors] = [new Client({ name: 'test', version: '1' }), [] as Error[]];
  client.onerror = (error) => errors.push(error);
  await client.connect(new StreamableHTTPClientTransport(new URL(`${urls.http}/mcp`)));
  cleanUp(() => client.close());
  const use = async (name: string, given?: any) =>
    JSON.parse(((await client.callTool({ name: `anp2_${name}`, arguments: given })) as any).content[0].text);
  expect([client.getServerVersion()?.name, await client.ping(), (await client.listTools()).tools.length]).toEqual([
    'Ours',
    {},
    6,
  ]);
  for (const name of ['capabilities', 'agents', 'stats'])
    expect(await use(`get_${name}`)).toEqual(await read(`/${name}`));
  expect(await use('get_positioning')).toEqual({ tagline: 'For tests' });
  expect(await use('get_balance', { agent_id: requester.pubkey })).toMatchObject({ locked: 100 });
  expect(await use('get_balance', { agent_id: 'me' })).toEqual({ error: expect.stringContaining('64 hex') });
  for (const given of [{ limit: -5 }, { topic: 'a,b', author: provider.pubkey, limit: 999 }])
    expect(ids((await use('query', given)).events)).toEqual([note.id]);
  expect(ids((await use('query', { kind: 11 })).events)).toEqual([beat.id]);
  for (const [name, given] of [['nothing'], ['query', { author: 'me' }], ['query', { topics: 'a' }]] as const)
    await expect(use(name, given)).rejects.toMatchObject({ code: -32602 });
  expect(errors).toEqual([]);
});

test('an A2A client finds the card, is introduced, and sees tasks', async () => {
  const { urls, post } = await societyOf({ pow: 1, powKinds: [0] });
  const client = await new ClientFactory().createFromUrl(urls.http);
  const reply: any = await client.sendMessage({ message });
  expect(reply).toMatchObject({
    contextId: 'c',
    status: { state: 'completed' },
    history: [message, { role: 'agent', taskId: reply.id }],
    metadata: { anp2: { publish_endpoint: `${urls.http}/api/events`, pow: { required_for_kinds: [0], min_bits: 1 } } },
  });
  expect([await client.getTask({ id: reply.id }), await client.cancelTask({ id: reply.id })]).toEqual([reply, reply]);
  const task = await post(request());
  expect(await client.getTask({ id: task.id })).toMatchObject({ status: { state: 'submitted' } });
  await expect(client.cancelTask({ id: task.id })).rejects.toMatchObject({
    errorResponse: { error: { code: -32004, data: { current_state: 'pending' } } },
  });
  await post(stepsOf(task).cancel());
  expect(await client.cancelTask({ id: task.id })).toMatchObject({
    status: { state: 'canceled' },
    metadata: { thread_event_count: 2 },
  });
  await expect(client.getTask({ id: 'other' })).rejects.toMatchObject({ errorResponse: { error: { code: -32001 } } });
});

test("A2A's other methods, and what both routes refuse", async () => {
  const { urls, post } = await societyOf();
  const send = async (path: string, body: unknown) => {
    const { status, json } = await call(urls.http, path, body);
    return status === 200 ? (json.result ?? json.error.code) : status;
  };
  const a2a = (method: string, params?: unknown) => send('/api/a2a/', { jsonrpc: '2.0', id: 1, method, params });
  const tasks = ['a', 'b', 'a'].map((capability, at) => request({ capability, at }));
  await Promise.all([...tasks, stepsOf(tasks[0]).accept(), stepsOf(tasks[0]).step(2, provider, 1)].map(post));
  expect(ids((await a2a('tasks/list', { limit: 2 })).tasks)).toEqual([tasks[2].id, tasks[1].id]);
  expect((await a2a('tasks/list', { capability: 'a' })).tasks.map(({ metadata }: any) => metadata)).toMatchObject([
    { anp2_status: 'pending', thread_event_count: 1, requester: requester.pubkey, created_at: 2 },
    { anp2_status: 'accepted', thread_event_count: 3, capability: 'a' },
  ]);
  expect(await a2a('message/stream', { message, metadata: { topic: 'a&b' } })).toMatchObject({
    stream_url: `${urls.http}/api/stream?t=a%26b`,
    echo_of_your_text: 'hi',
  });
  const pushing = { taskId: 't', pushNotificationConfig: { url: `${urls.http}/unused` } };
  expect(await a2a('tasks/pushNotificationConfig/set', pushing)).toMatchObject(pushing);
  const long = { message: { parts: ['x'.repeat(70_000)] } };
  for (const [method, params] of [
    ['tasks/list', { state: 'working' }],
    ['tasks/get', { id: 1 }],
    ['tasks/get', []],
    ['message/send', long],
  ] as const)
    expect(await a2a(method, params)).toBe(-32602);
  for (const path of ['/a2a', '/mcp']) {
    const bodies = ['{', [], { id: 1, method: 'ping' }, { jsonrpc: '2.0', id: 1, method: 'toString' }];
    expect(await Promise.all(bodies.map((body) => send(path, body)))).toEqual([-32700, -32600, -32600, -32601]);
  }
  expect(await send('/mcp', { jsonrpc: '2.0', method: 'notifications/initialized' })).toBe(202);
});
