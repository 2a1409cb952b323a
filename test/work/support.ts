import { expect } from 'vitest';
import { connect, Key } from '../../src/client/index.js';
import { linkTo } from '../native/clients.js';
import { until } from '../support/doors.js';
import { cleanUp } from '../support/relay.js';

export const [team, boss] = [Key.generate(), Key.generate()];
export const JOBS = { tags: { t: ['jobs'] } };
export const job = (content = '', more = {}) => boss.sign({ kind: 1, tags: [['t', 'jobs']], content, ...more });
export const textsOf = (messages) => messages.map(({ event }) => event.text);

export const metricsOf = async ({ urls }) => (await fetch(`${urls.http}/metrics`)).text();

type Reachable = { urls: { tcp: string } };

export async function connectionTo({ urls }: Reachable, identity?: Key) {
  const connection = await connect(urls.tcp, { identity });
  cleanUp(() => connection.close());
  return connection;
}

/** Publishes jobs whose texts are 0, 1, 2 and so on. */
export async function publishJobs(relay: Reachable, count: number, more = {}) {
  const [connection, events] = [
    await connectionTo(relay),
    Array.from({ length: count }, (_, i) => job(String(i), more)),
  ];
  await Promise.all(events.map((event) => connection.publish(event)));
  return events;
}

/** A session that speaks the protocol's own messages. */
export async function session({ urls }: Reachable, key?: Key, format = 'binary') {
  const { link, messages, closed } = await linkTo(urls.tcp, { format });
  const take = async (wanted) => {
    await until(() => messages.some(wanted));
    return messages.splice(messages.findIndex(wanted), 1)[0];
  };
  const ask = (message) => {
    link.send(message);
    return take(({ type }) => type !== 'event' && type !== 'eose');
  };
  if (key) await ask({ type: 'publish', event: key.sign({ kind: 22_242, tags: [['noise', link.handshakeHash]] }) });
  const isEvent = ({ type }) => type === 'event';
  return {
    link,
    closed,
    ask,
    events: () => messages.filter(isEvent),
    next: () => take(isEvent),
    error: () => take(({ type }) => type === 'error'),
    join: (terms = {}, more = {}) =>
      ask({ type: 'subscribe', subId: 's', filters: JOBS, group: { name: 'jobs', ...terms }, ...more }),
    settle: ({ event }, outcome = 'done', delayMs?: number) =>
      link.send({ type: 'settle', subId: 's', eventId: event.id, outcome, delayMs }),
    order: (action: string, more = {}) => ask({ type: 'groups', subId: 'o', action, name: 'jobs', ...more }),
  };
}

export async function member(relay: Reachable, terms = {}, { key = team, format = 'binary', ...more }: any = {}) {
  const client = await session(relay, key, format);
  expect(await client.join(terms, more)).toMatchObject({ type: 'subscribed' });
  return client;
}

export const worker = (relay: Reachable, terms = {}, more = {}) => member(relay, { durable: true, ...terms }, more);

/** Waits until the owner's one group looks like this. */
export async function expectGroup(relay: Reachable, summary: object) {
  const owner = await session(relay, team);
  await expect
    .poll(async () => (await owner.order('list')).groups?.[0], { timeout: 20_000, interval: 20 })
    .toMatchObject(summary);
}
