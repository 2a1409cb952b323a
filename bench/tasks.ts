// ANP2's task routes over 10,000 agents and 200,000 tasks.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Draft, type EventRecord, taskDrafts } from '../src/client/index.js';
import { toHex } from '../src/event/bytes/platform.js';
import { type Signer, signEvent } from '../src/event/sign.js';
import { secondsToNs } from '../src/event/time.js';
import { openStore } from '../src/server/open-store.js';
import { type Figure, time, under } from './figures.js';
import { percentile, timeEach } from './measure.js';
import { folderBytes, type RelayProcess, residentMegabytes, withFolder, withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';
import { skewed } from './society.js';

const [AGENTS, SEEDS, TASKS, VOTES, BEATING] = [10_000, 20, 200_000, 50_000, 500];
const [DAY, SPAN_DAYS, BEAT_SECONDS] = [86_400, 30, 900];
const BATCH = 10_000;
const SAMPLES = 90;

/** A store checks no signature, and making a million would take longer than all the rest. */
const agents: readonly Signer[] = Array.from({ length: AGENTS }, (_, i) => {
  const publicKey = Buffer.alloc(32, 1);
  publicKey.writeUInt32BE(Math.imul(i + 1, 0x9e3779b1) >>> 0);
  return { protocol: 'anp2', publicKey, sign: () => new Uint8Array(64) };
});
const busyAgent = (): Signer => agents[skewed(AGENTS)] as Signer;
const anyAgent = (): Signer => agents[Math.floor(Math.random() * AGENTS)] as Signer;
const capability = (): string => `skill.${skewed(20)}.${skewed(25)}`;
const words = (): string => randomBytes(60).toString('hex');

function made(by: Signer, at: number, { kind, tags = [], content = '' }: Draft): EventRecord {
  return signEvent(by, { kind, tags, content, createdAt: secondsToNs(Math.floor(at)) });
}

/** Of ten, six are paid, one fails, and one each ends after its request, its accept and its result. */
function* task(at: number): Generator<EventRecord> {
  const [requester, provider, fate] = [busyAgent(), busyAgent(), Math.floor(10 * Math.random())];
  const asked = { capability: capability(), input: words(), reward: 10 + fate, deadline: Math.floor(at) + DAY };
  const request = made(requester, at, taskDrafts.post(asked));
  yield request;
  if (fate > 0) yield made(provider, at + 1, taskDrafts.accept(request));
  if (fate < 2) return;
  const result = made(provider, at + 2, taskDrafts.deliver(request, { output: words() }));
  yield result;
  if (fate > 2) yield made(busyAgent(), at + 3, taskDrafts.judge(result, { verdict: fate > 3 ? 'passed' : 'failed' }));
  if (fate > 3) yield made(requester, at + 4, taskDrafts.pay(request));
}

function* history(now: number): Generator<EventRecord> {
  const [start, json] = [now - SPAN_DAYS * DAY, JSON.stringify];
  const entry = (): object => ({
    name: capability(),
    constraints: { p95_latency_ms: skewed(5000) },
    pricing: { amount: Math.random() },
  });
  for (const [i, agent] of agents.entries()) {
    yield made(agent, start + i, { kind: 0, content: json({ name: `Agent ${i}`, description: words() }) });
    yield made(agent, start + i, { kind: 4, content: json({ capabilities: [entry(), entry()] }) });
  }
  let beatAt = now - DAY;
  for (let i = 0; i < TASKS; i++) {
    const at = start + (i * SPAN_DAYS * DAY) / TASKS;
    yield* task(at);
    const tags = [['p', toHex((i % 8 ? anyAgent() : busyAgent()).publicKey)]];
    if (i % (TASKS / VOTES) === 0) yield made(busyAgent(), at, { kind: 6, tags, content: '{"score":1}' });
    for (; beatAt < at; beatAt += BEAT_SECONDS)
      for (const agent of agents.slice(0, BEATING))
        yield made(agent, beatAt, { kind: 11, content: json({ status: 'ok', latency_ms: skewed(500) }) });
  }
}

/** Returns the flags of a relay on it. */
export async function storeTasks(data: string): Promise<string[]> {
  const store = await openStore({ data, storage: 'sqlite', durability: 'os' });
  const batch: EventRecord[] = [];
  for (const event of history(Math.floor(Date.now() / 1000)))
    if (batch.push(event) === BATCH) await store.append(batch.splice(0));
  await store.append(batch);
  await store.close();
  const seeds = agents.slice(0, SEEDS).map(({ publicKey }) => toHex(publicKey));
  return ['--data', data, '--trust-seed', seeds.join()];
}

async function call(url: string, body?: object): Promise<string> {
  const response = await fetch(
    url,
    body && { method: 'POST', body: JSON.stringify({ jsonrpc: '2.0', id: 1, ...body }) },
  );
  const text = await response.text();
  if (!response.ok || (body && 'error' in JSON.parse(text))) throw new Error(text);
  return text;
}

export async function taskRouteTimes({ http, pid }: RelayProcess): Promise<Figure[]> {
  const started = performance.now();
  while ((await fetch(`${http}/stats`)).status === 429) await sleep(10);
  const figures = [time('ANP2 tasks, until the census has counted them', performance.now() - started)];
  const weighing = performance.now();
  await call(`${http}/trust_graph`);
  figures.push(time('ANP2 tasks, the first /trust_graph after a weighing', performance.now() - weighing));

  const requests: { id: string }[] = [];
  for (let day = 0; day < SPAN_DAYS; day++)
    requests.push(
      ...JSON.parse(await call(`${http}/events?kinds=50&until=${Math.floor(Date.now() / 1000) - day * DAY}`)),
    );
  const [id, agent] = [
    () => requests[Math.floor(Math.random() * requests.length)]?.id,
    () => toHex(busyAgent().publicKey),
  ];
  const tool = (name: string, given = {}) => ({ method: 'tools/call', params: { name, arguments: given } });
  const routes: Record<string, () => [path: string, body?: object]> = {
    '/task/{id}': () => [`/task/${id()}`],
    '/agents/{id}': () => [`/agents/${agent()}`],
    '/agents/{id}/credit': () => [`/agents/${agent()}/credit`],
    '/agents/{id}/health': () => [`/agents/${agent()}/health`],
    '/agents': () => ['/agents'],
    '/agents?name=': () => [`/agents?name=nt ${skewed(AGENTS)}`],
    '/stats': () => ['/stats'],
    '/events': () => ['/events'],
    '/home': () => [`/home?agent_id=${agent()}`],
    '/trust/{id}': () => [`/trust/${agent()}`],
    '/trust_graph': () => ['/trust_graph'],
    '/capabilities/search': () => ['/capabilities/search'],
    '/capabilities/search?cap=': () => [
      `/capabilities/search?cap=skill.${skewed(20)}&sort_by=price&max_latency_ms=1000`,
    ],
    'MCP anp2_query': () => ['/mcp', tool('anp2_query', { author: agent() })],
    'MCP anp2_get_balance': () => ['/mcp', tool('anp2_get_balance', { agent_id: agent() })],
    'A2A tasks/get': () => ['/a2a', { method: 'tasks/get', params: { id: id() } }],
    'A2A tasks/list': () => ['/a2a', { method: 'tasks/list' }],
    'A2A tasks/list, filtered': () => [
      '/a2a',
      { method: 'tasks/list', params: { capability: capability(), state: 'pending' } },
    ],
  };
  for (const [name, make] of Object.entries(routes)) {
    const times = await timeEach(Array.from({ length: SAMPLES }, make), ([path, body]) => call(http + path, body));
    figures.push(
      time(`ANP2 tasks, ${name}, p50`, percentile(times, 0.5), under(20, 'ms')),
      time(`ANP2 tasks, ${name}, p95`, percentile(times, 0.95)),
    );
  }
  return [...figures, { name: 'ANP2 tasks, memory', value: residentMegabytes(pid), unit: 'MB' }];
}

export const TASK_ROUTES: Scenarios = {
  "ANP2's tasks": () =>
    withFolder(async (data) => [
      ...(await withRelay(taskRouteTimes, await storeTasks(data))),
      { name: "ANP2 tasks, the views' files", value: folderBytes(`${data}/views`) / 1e6, unit: 'MB' },
    ]),
};
