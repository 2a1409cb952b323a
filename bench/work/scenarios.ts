// Requests and durable jobs, beside a NATS server of the benchmark's own with the same clients' layout.
import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { on, once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { connect as connectNats, type NatsConnection } from '@nats-io/transport-node';
import { connect, type EventRecord, Key, Pool, request } from '../../src/client/index.js';
import { createSigner, signEvent } from '../../src/event/sign.js';
import { storePath } from '../../src/server/open-store.js';
import { openDiskStore } from '../../storage/index.js';
import { Crowd, STORED_KIND } from '../events.js';
import { type Figure, rate, share, type Target, time, within } from '../figures.js';
import { CONNECTIONS, percentile, timeEach } from '../measure.js';
import {
  type RelayProcess,
  residentMegabytes,
  SAME_MACHINE,
  type Site,
  withFolder,
  withRelay,
} from '../relay-process.js';
import type { Scenarios } from '../scenarios.js';
import { sdkDoor } from '../sdk-door.js';
import { startNats } from '../servers.js';
import { ingest, publishRate } from '../workloads.js';
import type { Part } from './party.js';

const REQUESTS = 6000;
const PAYLOAD = randomBytes(256);
const [USUAL_PENDING, MANY_PENDING] = [16, 256];
const NATS_REQUEST = 'NATS, request and reply, p50';
const SMALL = 1000;

/** `work` starts once the party is ready, and is given its report. */
async function withParty<Result>(
  part: Part,
  work: (report: () => Promise<number>) => Promise<Result>,
): Promise<Result> {
  const child = fork(fileURLToPath(new URL('party.js', import.meta.url)), [JSON.stringify(part)]);
  const exited = once(child, 'exit');
  const messages = on(child, 'message');
  const died = exited.then(() => Promise.reject(new Error(`the ${part.role} process ended early`)));
  const next = async (): Promise<number> => (await Promise.race([messages.next(), died])).value[0];
  try {
    await next();
    return await work(next);
  } finally {
    child.kill();
    await exited;
  }
}

async function withNats<Result>(work: (url: string, nats: NatsConnection) => Promise<Result>): Promise<Result> {
  return withFolder(async (folder) => {
    const server = await startNats('--jetstream', '--store_dir', folder);
    const nats = await connectNats({ servers: new URL(server.url).host });
    return work(server.url, nats).finally(() => nats.close().then(server.close));
  });
}

async function roundTrips(name: string, url: string, ask: () => Promise<unknown>, target?: Target): Promise<Figure[]> {
  const times = await withParty({ role: 'serve', url }, () => timeEach(Array(REQUESTS).fill(0), ask));
  return [
    time(`${name}, request and reply, p50`, percentile(times, 0.5), target),
    time(`${name}, request and reply, p99`, percentile(times, 0.99)),
  ];
}

const REQUEST_TARGET: Target = {
  text: "8 / V + twice NATS's",
  met(value, { v, figures }) {
    const nats = figures.get(NATS_REQUEST);
    return nats && value <= 8000 / v + 2 * nats.value;
  },
};

function ourRoundTrips(name: string, transport: 'tcp' | 'quic', site?: Site): Promise<Figure[]> {
  const measure = async (relay: RelayProcess): Promise<Figure[]> => {
    const pool = new Pool([relay[transport]], { key: Key.generate() });
    const ask = (): Promise<unknown> => request(pool, 'echo', PAYLOAD);
    return roundTrips(name, relay[transport], ask, REQUEST_TARGET).finally(() => pool.close());
  };
  return withRelay(measure, [], site);
}

function perSecond(name: string, value: number): Figure {
  return { name, value, unit: '/s' };
}

async function jetStream(nats: NatsConnection, subject: string, body?: object): Promise<void> {
  const { error } = (await nats.request(`$JS.API.${subject}`, body && JSON.stringify(body))).json<{ error?: object }>();
  if (error) throw new Error(`JetStream refused ${subject}: ${JSON.stringify(error)}`);
}

async function natsJobs(url: string, nats: NatsConnection, events: readonly EventRecord[]): Promise<Figure[]> {
  await jetStream(nats, 'STREAM.CREATE.jobs', { name: 'jobs', subjects: ['jobs'], storage: 'file' });
  const stored = await publishRate(
    events,
    Array(CONNECTIONS).fill(({ bytes }: EventRecord) => nats.request('jobs', bytes, { timeout: 30_000 })),
  );
  const figures = [perSecond('JetStream, stored', stored.perSecond)];
  for (const pending of [USUAL_PENDING, MANY_PENDING]) {
    const name = `at${pending}`;
    const config = {
      durable_name: name,
      deliver_subject: 'deliver',
      deliver_group: 'team',
      ack_policy: 'explicit',
      max_ack_pending: pending,
    };
    const settled = await withParty({ role: 'consume', url, count: events.length }, async (report) => {
      await jetStream(nats, `CONSUMER.DURABLE.CREATE.jobs.${name}`, { stream_name: 'jobs', config });
      return report();
    });
    await jetStream(nats, `CONSUMER.DELETE.jobs.${name}`);
    figures.push(perSecond(`JetStream, a backlog settled, ${pending} at once`, settled));
  }
  return figures;
}

async function ourJobs(relay: RelayProcess, events: readonly EventRecord[]): Promise<Figure[]> {
  const stored = await ingest(() => sdkDoor(relay), events, relay.pid);
  const figures = [rate('jobs stored', stored)];
  for (const concurrency of [USUAL_PENDING, MANY_PENDING]) {
    const settled = await withParty({ role: 'consume', url: relay.quic, count: events.length, concurrency }, (report) =>
      report(),
    );
    const name = `a backlog settled, ${concurrency} at once`;
    figures.push(perSecond(name, settled), share(`${name}, of the stored rate`, settled, stored.perSecond, 60));
  }
  return figures;
}

/** The publisher, the relay and the worker share the machine, and each job's signature is checked twice. */
function ourFlow(relay: RelayProcess, events: readonly EventRecord[]): Promise<number> {
  return withParty(
    { role: 'consume', url: relay.quic, count: events.length, concurrency: MANY_PENDING },
    async (report) => {
      await ingest(() => sdkDoor(relay), events);
      return report();
    },
  );
}

/** Written straight into the store. The worker never comes to those past the first few, so they need no signature. */
async function prefill(data: string, count: number): Promise<void> {
  const [crowd, store] = [new Crowd('aether', 32), await openDiskStore('sqlite', storePath(data, 'sqlite'), 'os')];
  const unsigned = { ...createSigner('aether', randomBytes(32)), sign: () => new Uint8Array(64) };
  for (let stored = 0; stored < count; stored += 3 * SMALL) {
    const some = Math.min(3 * SMALL, count - stored);
    await store.append(
      stored === 0
        ? crowd.sign(STORED_KIND, some)
        : crowd.bodies(STORED_KIND, some).map((body) => signEvent(unsigned, body)),
    );
  }
  await store.close();
}

/** Publishes 1,000 jobs, and returns the cursor before them. */
async function publishLast(relay: RelayProcess): Promise<string> {
  const connection = await connect(relay.tcp);
  const subscription = await connection.subscribe({}, { onLive: () => subscription.close() });
  for await (const _event of subscription);
  await Promise.all(new Crowd('aether', 32).sign(STORED_KIND, SMALL).map((event) => connection.publish(event)));
  connection.close();
  return subscription.cursor as string;
}

/** A relay is started anew, and a worker settles the first 1,000 jobs after the cursor. */
function memoryWith(data: string, after: string): Promise<number> {
  const measure = (relay: RelayProcess): Promise<number> =>
    withParty({ role: 'consume', url: relay.quic, count: SMALL, concurrency: USUAL_PENDING, after }, (report) =>
      report().then(() => residentMegabytes(relay.pid)),
    );
  return withRelay(measure, ['--data', data]);
}

function withJobs<Result>(
  count: number,
  work: (data: string, lastThousand: string) => Promise<Result>,
): Promise<Result> {
  return withFolder(async (data) => {
    await prefill(data, count - SMALL);
    return work(data, await withRelay(publishLast, ['--data', data]));
  });
}

/** A large store takes memory whatever its groups, so the second figure tells the two costs apart. */
async function backlogMemory(): Promise<Figure[]> {
  const [alone, beside] = ['memory, a backlog of 1,000', 'memory, a backlog of 1,000 in a store of a million'];
  const small = await withJobs(SMALL, memoryWith);
  const [few, all] = await withJobs(
    1_000_000,
    async (data, after) => [await memoryWith(data, after), await memoryWith(data, '0')] as const,
  );
  return [
    { name: alone, value: small, unit: 'MB' },
    { name: beside, value: few, unit: 'MB' },
    {
      name: 'memory, a backlog of a million',
      value: all,
      unit: 'MB',
      target: within(1.05, beside, "a thousand's in that store, to within 5%"),
    },
  ];
}

export const WORK: Scenarios = {
  'NATS, requests': () => withNats((url, nats) => roundTrips('NATS', url, () => nats.request('echo', PAYLOAD))),
  'TCP, requests': () => ourRoundTrips('TCP', 'tcp'),
  'QUIC, requests': () => ourRoundTrips('QUIC', 'quic'),
  'QUIC on one machine, requests': () => ourRoundTrips('QUIC on one machine', 'quic', SAME_MACHINE),
  'JetStream, jobs': (run) => withNats((url, nats) => natsJobs(url, nats, run.events('stored'))),
  async jobs(run) {
    const figures = await withRelay((relay) => ourJobs(relay, run.events('stored')));
    const flow = await withRelay((relay) => ourFlow(relay, run.events('stored')));
    const name = 'jobs settled as they are published';
    return [...figures, perSecond(name, flow), share(`${name}, of the stored rate`, flow, figures[0]?.value ?? 0, 60)];
  },
  backlog: backlogMemory,
};
