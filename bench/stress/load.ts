// More load than the relay can take, a bad network, and a crash.
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from '../../src/client/index.js';
import type { EventRecord } from '../../src/event/record.js';
import { type Dial, withDoors } from '../door.js';
import { Crowd, STORED_KIND } from '../events.js';
import { type Figure, rate, share, time } from '../figures.js';
import { expectStored } from '../followers.js';
import { BAD_WEATHER, lossyProxy } from '../lossy-proxy.js';
import { sendAll } from '../measure.js';
import { nostrDoor } from '../nostr-door.js';
import { type RelayProcess, withFolder, withRelay } from '../relay-process.js';
import type { Scenarios } from '../scenarios.js';
import { sdkDoor } from '../sdk-door.js';
import { fanOut, ingest } from '../workloads.js';

const OVERLOAD = 3;
/** Each connection's part of the load. Even the least is more than a fair share of what the relay can take. */
const APPETITES = [1 / 8, 1 / 8, 1 / 4, 1 / 2];
const OVERLOAD_SECONDS = 6;
/** Four times what the relay reads ahead. The rest waits unsent, as it does behind any full socket. */
const MAX_IN_FLIGHT = 4096;

/** Events come due at `perSecond`, whatever the answers. Ends by killing the relay, and returns each connection's acknowledged ids. */
function overload(relay: RelayProcess, dial: Dial, events: EventRecord[], perSecond: number): Promise<string[][]> {
  return withDoors(dial, APPETITES.length, async (doors) => {
    const senders = doors.map((door, i) => ({
      door,
      rate: perSecond * (APPETITES[i] ?? 0),
      sent: 0,
      ids: [] as string[],
    }));
    for (let started = performance.now(), seconds = 0; seconds < OVERLOAD_SECONDS; await sleep(5)) {
      seconds = (performance.now() - started) / 1000;
      for (const sender of senders) {
        const { door, rate, ids } = sender;
        for (; sender.sent < Math.min(rate * seconds, ids.length + MAX_IN_FLIGHT); sender.sent++) {
          const event = events.pop();
          if (!event) throw new Error('the generator ran out of events');
          door.publish(event).then(
            () => ids.push(event.id),
            () => {},
          );
        }
      }
    }
    process.kill(relay.pid, 'SIGKILL');
    return senders.map(({ ids }) => [...ids]);
  });
}

function overloaded(
  name: string,
  protocol: 'aether' | 'nostr',
  dial: (relay: RelayProcess) => ReturnType<Dial>,
  count: number,
): Promise<Figure[]> {
  return withFolder(async (data) => {
    const crowd = new Crowd(protocol);
    const { peak, lists } = await withRelay(
      async (relay) => {
        const { perSecond } = await ingest(() => dial(relay), crowd.sign(STORED_KIND, count));
        const events = crowd.sign(STORED_KIND, Math.ceil(1.5 * perSecond * OVERLOAD_SECONDS)).reverse();
        for (const { id, json } of events) void [id, json];
        const lists = await overload(relay, () => dial(relay), events, OVERLOAD * perSecond);
        return { peak: perSecond, lists };
      },
      ['--data', data],
    );
    await withRelay((relay) => expectStored(relay, lists.flat()), ['--data', data]);
    const counts = lists.map(({ length }) => length);
    return [
      share(`${name}, offered three times its peak, keeps`, lists.flat().length / OVERLOAD_SECONDS, peak, 80),
      share(`${name}, the least served connection beside the most`, Math.min(...counts), Math.max(...counts), 80),
    ];
  });
}

export const LOAD: Scenarios = {
  overload: async ({ count }) => [
    ...(await overloaded('QUIC', 'aether', sdkDoor, count)),
    ...(await overloaded('Nostr', 'nostr', ({ nostr }) => nostrDoor(nostr), count)),
  ],

  'a bad network': ({ events }) =>
    withRelay(async (relay) => {
      const proxy = await lossyProxy(relay.quic, BAD_WEATHER);
      const dial: Dial = () => sdkDoor({ ...relay, quic: proxy.url });
      const delivered = await fanOut(dial, dial, events('stored', 6000), relay.pid, 1).finally(() => proxy.close());
      return [rate('through 5% loss, 5% duplicates and 0 to 10 ms of delay, each once and in order', delivered)];
    }),

  restart: ({ events }) =>
    withFolder(async (data) => {
      const sent = events('stored');
      const { pool, publishing, quic } = await withRelay(
        async ({ quic, pid }) => {
          const pool = new Pool([quic]);
          const publishing = sendAll(sent, [(event) => pool.publish(event)], 1024);
          await sleep(1000);
          process.kill(pid, 'SIGKILL');
          return { pool, publishing, quic };
        },
        ['--data', data],
      );
      const killed = performance.now();
      return withRelay(
        async (relay) => {
          await pool.publish(sent[0] as EventRecord);
          const pause = performance.now() - killed;
          await publishing.finally(() => pool.close());
          await expectStored(
            relay,
            sent.map(({ id }) => id),
          );
          return [time("kill -9 under load, until the SDK's next acknowledgement, with nothing lost", pause)];
        },
        ['--data', data, '--quic-port', new URL(quic).port],
      );
    }),
};
