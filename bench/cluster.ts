// Processor time for each event, in each part of a cluster. Linux only.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../src/event/record.js';
import { withDoors } from './door.js';
import { Crowd, STORED_KIND } from './events.js';
import { type Figure, time } from './figures.js';
import { CONNECTIONS, percentile, sendAll, splitWarmUp } from './measure.js';
import { readingDoor } from './reading-door.js';
import { childrenOf, cpuMicroseconds, type RelayProcess, withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';
import { sdkDoor } from './sdk-door.js';
import { type Server, startNats, startPostgres } from './servers.js';
import { deliveryTimes, pageTime, readBack } from './workloads.js';

/** The unit of times in /proc/PID/stat. */
const TICK_MICROSECONDS = 10_000;

/** With the processes that it has started, as PostgreSQL has one for each connection. Some end during a run. */
function familyMicroseconds(pid: number): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(15, 17);
  const ended = (Number(user) + Number(system)) * TICK_MICROSECONDS;
  return [pid, ...childrenOf(pid)].reduce((sum, each) => sum + (cpuMicroseconds(each).all || 0), ended);
}

/** One node takes all the events, so that what the others spend is the cost of following. */
function costs(
  name: string,
  events: EventRecord[],
  [taker, follower]: [RelayProcess, RelayProcess],
  postgres: Server,
  nats: Server,
): Promise<Figure[]> {
  const meters = {
    'the node that takes it': () => familyMicroseconds(taker.pid),
    "of that, its event loop's": () => cpuMicroseconds(taker.pid).loop,
    'each other node': () => familyMicroseconds(follower.pid),
    PostgreSQL: () => familyMicroseconds(postgres.pid),
    'NATS, for three nodes': () => cpuMicroseconds(nats.pid).all,
  };
  return withDoors(
    () => sdkDoor(taker),
    CONNECTIONS,
    async (doors) => {
      const [[warmUp, timed], publishers] = [splitWarmUp(events), doors.map(({ publish }) => publish)];
      await sendAll(warmUp, publishers);
      await sleep(300);
      const before = Object.values(meters).map((read) => read());
      const seconds = await sendAll(timed, publishers);
      await sleep(300);
      return [
        { name: `${name}, with all on this machine`, value: timed.length / seconds, unit: '/s' },
        ...Object.entries(meters).map(
          ([part, read], i): Figure => ({
            name: `${name}: ${part}`,
            value: (read() - (before[i] ?? 0)) / timed.length,
            unit: 'µs',
          }),
        ),
      ];
    },
  );
}

export const CLUSTER: Scenarios = {
  async cluster({ events }) {
    const [postgres, nats] = [await startPostgres(), await startNats()];
    const node = <Result>(work: (relay: RelayProcess) => Promise<Result>): Promise<Result> =>
      withRelay(work, ['--storage', postgres.url, '--bus', nats.url]);
    const measure = async (one: RelayProcess, other: RelayProcess): Promise<Figure[]> => {
      const stored = events('stored');
      const figures = [
        ...(await costs('stored', stored, [one, other], postgres, nats)),
        ...(await costs('ephemeral', events('ephemeral'), [one, other], postgres, nats)),
      ];
      await readBack(() => readingDoor(other), stored);
      const places = [one, other];
      const times = await deliveryTimes(
        () => sdkDoor(places.pop() as RelayProcess),
        new Crowd('aether').sign(STORED_KIND, 1500),
      );
      return [
        ...figures,
        time('publish to delivery at another node, stored, p50', percentile(times, 0.5)),
        time("an author's latest 50", await pageTime(() => readingDoor(other), stored, 'first', 4)),
      ];
    };
    return node((one) => node((other) => node(() => measure(one, other)))).finally(() =>
      Promise.all([postgres.close(), nats.close()]),
    );
  },
};
