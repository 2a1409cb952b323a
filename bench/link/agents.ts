// The agents' side of a link: a program that runs on their machine, puts loads on the relay and prints its figures.
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { EventRecord } from '../../src/event/record.js';
import { withDoors } from '../door.js';
import { Crowd, EPHEMERAL_KIND, topicsOf } from '../events.js';
import type { Rate } from '../figures.js';
import { percentile, splitWarmUp } from '../measure.js';
import { unbatchedWriter } from '../plain-clients.js';
import { readingDoor } from '../reading-door.js';
import type { RelayProcess } from '../relay-process.js';
import { sdkDoor } from '../sdk-door.js';
import { fanOut, ingest } from '../workloads.js';
import type { Machine } from './namespaces.js';

const STEADY_PER_SECOND = 100;
const UNDER_WAY = 1000;
const SELF = fileURLToPath(import.meta.url);

/** `relay.quic` is the URL to use, whatever its transport. */
type Load<Result> = (relay: RelayProcess, events: EventRecord[]) => Promise<Result>;

const LOADS = {
  /** Milliseconds from one agent to another, at a steady rate that waits for no answer. Every event counts. */
  steady: (relay, events) =>
    withDoors(
      () => sdkDoor(relay),
      2,
      async ([writer, reader]) => {
        const [sentAt, times]: [number[], number[]] = [[], []];
        let settle = (_fault?: Error): void => {};
        const delivered = new Promise<void>((resolve, reject) => {
          settle = (fault) => (fault ? reject(fault) : resolve());
        });
        await reader?.follow(topicsOf(events), (is) => {
          if (!is(events[times.length] as EventRecord)) settle(new Error('an event was lost or overtaken'));
          if (times.push(performance.now() - (sentAt[times.length] ?? 0)) === events.length) settle();
        });
        const answers: Promise<unknown>[] = [delivered];
        const started = performance.now();
        for (const [index, event] of events.entries()) {
          await sleep(Math.max(started + (index * 1000) / STEADY_PER_SECOND - performance.now(), 0));
          sentAt.push(performance.now());
          answers.push(writer.publish(event));
        }
        await Promise.all(answers);
        return { p50: percentile(times, 0.5), p99: percentile(times, 0.99) };
      },
    ),

  bulk: (relay, events): Promise<Rate> => ingest(() => sdkDoor(relay), events, relay.pid, 1, UNDER_WAY),

  /** The median milliseconds from connecting to the first ack, at a relay that has been met before. */
  async firstAck(relay, events) {
    const times: number[] = [];
    for (const event of events) {
      const started = performance.now();
      await withDoors(
        () => sdkDoor(relay),
        1,
        ([door]) => door.publish(event),
      );
      times.push(performance.now() - started);
    }
    return percentile(splitWarmUp(times)[1], 0.5);
  },

  fanOut: (relay, events): Promise<Rate> =>
    fanOut(
      () => sdkDoor(relay),
      () => readingDoor(relay),
      events,
      relay.pid,
    ),

  unbatched: ({ quic, pid }, events): Promise<Rate> => ingest(() => unbatchedWriter(quic), events, pid),
} satisfies Record<string, Load<unknown>>;

type Loads = typeof LOADS;

/** Runs one load of `count` ephemeral events from that machine, in a new process. */
export async function loadFrom<Name extends keyof Loads>(
  { launcher: [program = '', ...words] }: Machine,
  relay: RelayProcess,
  name: Name,
  count: number,
): Promise<Awaited<ReturnType<Loads[Name]>>> {
  const job = JSON.stringify({ relay, name, count });
  const { stdout } = await promisify(execFile)(program, [...words, process.execPath, ...process.execArgv, SELF, job]);
  return JSON.parse(stdout);
}

if (process.argv[1] === SELF) {
  const job: { relay: RelayProcess; name: keyof Loads; count: number } = JSON.parse(process.argv[2] ?? '');
  const events = new Crowd('aether').sign(EPHEMERAL_KIND, job.count);
  console.log(JSON.stringify(await LOADS[job.name](job.relay, events)));
}
