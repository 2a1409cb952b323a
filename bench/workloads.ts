// The loads themselves, for any door. Each fails unless what was sent arrived.

import type { EventRecord } from '../src/event/record.js';
import { type Dial, type Writer, withDoors } from './door.js';
import { topicsOf } from './events.js';
import type { Rate } from './figures.js';
import { CONNECTIONS, IN_FLIGHT, type Publish, percentile, sendAll, splitWarmUp, timeEach } from './measure.js';
import { cpuMicroseconds } from './relay-process.js';

export const SUBSCRIBERS = 100;
const PAGE = 50;
/** What other relays allow for a limit. */
const LARGEST_PAGE = 500;

/** Times `work`, which does `count` things. `pid` is the relay's, if it is known. */
async function rateOf(count: number, pid: number | undefined, work: () => Promise<unknown>): Promise<Rate> {
  const [relay, own, started] = [cpuMicroseconds(pid ?? -1), process.cpuUsage(), performance.now()];
  await work();
  const perSecond = (count * 1000) / (performance.now() - started);
  const [{ user, system }, { loop, all, children }] = [process.cpuUsage(own), cpuMicroseconds(pid ?? -1)];
  const inLoop = (loop - relay.loop) / count;
  return {
    perSecond,
    cpu: {
      loop: inLoop,
      otherThreads: (all - relay.all) / count - inLoop,
      quicProcess: (children - relay.children) / count,
      generator: (user + system) / count,
    },
  };
}

export async function publishRate<Item>(
  events: readonly Item[],
  connections: Publish<Item>[],
  pid?: number,
  inFlight?: number,
): Promise<Rate> {
  const [warmUp, timed] = splitWarmUp(events);
  await sendAll(warmUp, connections, inFlight);
  return rateOf(timed.length, pid, () => sendAll(timed, connections, inFlight));
}

export function ingest(
  dial: Dial<Writer>,
  events: readonly EventRecord[],
  pid?: number,
  connections = CONNECTIONS,
  inFlight = IN_FLIGHT,
): Promise<Rate> {
  // A record makes these on first use, which belongs with signing and not in the timed part.
  for (const { id, json } of events) void [id, json];
  return withDoors(dial, connections, (doors) =>
    publishRate(
      events,
      doors.map(({ publish }) => publish),
      pid,
      inFlight,
    ),
  );
}

function byAuthor(events: readonly EventRecord[]): Map<string, EventRecord[]> {
  const lists = new Map<string, EventRecord[]>(events.map(({ pubkey }) => [pubkey, []]));
  for (const event of events.toReversed()) lists.get(event.pubkey)?.push(event);
  return lists;
}

function expectIds(found: readonly string[], expected: readonly EventRecord[]): void {
  if (found.length !== expected.length || expected.some(({ id }, i) => id !== found[i])) {
    throw new Error(`a query gave ${found.length} events, which are not the ${expected.length} that were stored`);
  }
}

export function readBack(dial: Dial, events: readonly EventRecord[]): Promise<void> {
  return withDoors(dial, 1, async ([door]) => {
    for (const [author, notes] of byAuthor(events)) {
      for (let at = 0; at < notes.length; at += LARGEST_PAGE) {
        const page = notes.slice(at, at + LARGEST_PAGE);
        expectIds(await door.latest(author, page.length, page[0]?.createdAt), page);
      }
    }
  });
}

/** Median milliseconds for an author's latest 50 of these events: the first page if they are the newest, or else a deep one. */
export function pageTime(
  dial: Dial,
  events: readonly EventRecord[],
  depth: 'first' | 'deep',
  rounds = 24,
): Promise<number> {
  const pages = [...byAuthor(events)].map(([author, notes]) => ({ author, notes: notes.slice(0, PAGE) }));
  return withDoors(dial, 1, async ([door]) => {
    const times = await timeEach(
      Array(rounds).fill(pages).flat(),
      async ({ author, notes }: (typeof pages)[number]) => {
        expectIds(await door.latest(author, PAGE, depth === 'deep' ? notes[0]?.createdAt : undefined), notes);
      },
    );
    return percentile(times, 0.5);
  });
}

/** Deliveries a second. One connection publishes, so every subscriber must get every event in that order. */
export function fanOut(
  writers: Dial,
  readers: Dial,
  events: readonly EventRecord[],
  pid?: number,
  count = SUBSCRIBERS,
): Promise<Rate> {
  return withDoors(writers, 1, ([{ publish }]) =>
    withDoors(readers, count, async (doors) => {
      const topics = topicsOf(events);
      let missing = 0;
      let settle = (_fault?: Error): void => {};
      for (const door of doors) {
        let next = 0;
        await door.follow(topics, (is) => {
          if (!is(events[next++] as EventRecord)) settle(new Error('a subscriber got another event than was sent'));
          else if (--missing === 0) settle();
        });
      }
      const deliver = (part: readonly EventRecord[]): Promise<unknown> => {
        missing = part.length * count;
        const delivered = new Promise<void>((resolve, reject) => {
          settle = (fault) => (fault ? reject(fault) : resolve());
        });
        return Promise.all([sendAll(part, [publish], CONNECTIONS * IN_FLIGHT), delivered]);
      };
      const [warmUp, timed] = splitWarmUp(events);
      await deliver(warmUp);
      return rateOf(timed.length * count, pid, () => deliver(timed));
    }),
  );
}

/** Milliseconds from publishing until another connection has the event, one event at a time. */
export function deliveryTimes(
  dial: Dial,
  events: readonly EventRecord[],
  goOn?: () => Promise<boolean>,
): Promise<number[]> {
  return withDoors(dial, 2, async ([writer, reader]) => {
    let arrived = (_is: (event: EventRecord) => boolean): void => {};
    await reader?.follow(topicsOf(events), (is) => arrived(is));
    const times: number[] = [];
    for (const event of events) {
      const started = performance.now();
      const delivered = new Promise<void>((resolve, reject) => {
        arrived = (is) => {
          times.push(performance.now() - started);
          if (is(event)) resolve();
          else reject(new Error('another event arrived than was sent'));
        };
      });
      await Promise.all([writer.publish(event), delivered]);
      if (goOn && !(await goOn())) break;
    }
    return splitWarmUp(times)[1];
  });
}
