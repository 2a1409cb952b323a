// The usual cases.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type EventRecord, type Format, Key } from '../src/client/index.js';
import { besideLoad } from './background-load.js';
import type { Dial } from './door.js';
import { Crowd, EPHEMERAL_KIND, STORED_KIND } from './events.js';
import { type Figure, type Rate, rate, type Target, time, under, within } from './figures.js';
import { percentile } from './measure.js';
import { nostrDoor } from './nostr-door.js';
import { readingDoor } from './reading-door.js';
import { folderBytes, type RelayProcess, SAME_MACHINE, withFolder, withRelay } from './relay-process.js';
import { TEN_RULES } from './rules.js';
import { sdkDoor } from './sdk-door.js';
import { deliveryTimes, fanOut, ingest, pageTime, publishRate, readBack } from './workloads.js';
import { natsLatencies } from './yardsticks.js';

export interface Run {
  /** How many events an ingest sends; the other loads are in proportion. */
  readonly count: number;
  readonly peer?: string | undefined;
  readonly nats?: string | undefined;
  readonly figures: ReadonlyMap<string, Figure>;
  /** The first `count` of a set that is signed once, for new relays. */
  events(set: 'stored' | 'ephemeral' | 'nostr', count?: number): EventRecord[];
}

export type Scenarios = Record<string, (run: Run) => Promise<Figure[]>>;

export const PEER_PAGE = "peer, an author's latest 50";
export const NOSTR_PAGE = "Nostr, an author's latest 50";
const QUIC_STORED = 'QUIC, binary, stored';

async function quicIngest(relay: RelayProcess, events: EventRecord[], format: Format): Promise<Rate> {
  const result = await ingest(() => sdkDoor(relay, format), events, relay.pid);
  if (events[0]?.kind === STORED_KIND) await readBack(() => readingDoor(relay), events);
  return result;
}

function quicFanOut(relay: RelayProcess, events: EventRecord[]): Promise<Rate> {
  return fanOut(
    () => sdkDoor(relay),
    () => readingDoor(relay),
    events,
    relay.pid,
  );
}

function latencies(name: string, times: number[], p50?: Target, p99?: Target): Figure[] {
  return [time(`${name}, p50`, percentile(times, 0.5), p50), time(`${name}, p99`, percentile(times, 0.99), p99)];
}

/** The same load for this relay and for a peer. */
async function nostrLoad(name: string, dial: Dial, events: EventRecord[], pid?: number): Promise<Figure[]> {
  const ours = pid !== undefined;
  const stored = await ingest(dial, events, pid);
  await readBack(dial, events);
  const page = await pageTime(dial, events, 'first');
  const fanned = await fanOut(dial, dial, new Crowd('nostr').sign(STORED_KIND, events.length / 6), pid);
  const times = await deliveryTimes(dial, new Crowd('nostr').sign(STORED_KIND, ours ? 500 : 50));
  return [
    rate(`${name}, stored`, stored, ours ? 0.6 : undefined),
    time(`${name}, an author's latest 50`, page, ours ? within(1, PEER_PAGE, "the peer's") : undefined),
    rate(`${name}, fan-out to 100`, fanned, ours ? 16 : undefined),
    time(`${name}, publish to delivery, stored, p50`, percentile(times, 0.5)),
  ];
}

const ingestScenarios = (['binary', 'flatbuffers'] as const).map(
  (format): Scenarios => ({
    [`QUIC, ${format}, ephemeral`]: (run) =>
      withRelay(async (relay) => [
        rate(`QUIC, ${format}, ephemeral`, await quicIngest(relay, run.events('ephemeral'), format), 1.1),
      ]),
  }),
);

function storedScenario(name: string, storage: string, format: Format, timesV?: number): Scenarios {
  const measure = async (events: EventRecord[], data: string): Promise<Figure[]> => {
    const work = async (relay: RelayProcess): Promise<Figure[]> => [
      rate(name, await quicIngest(relay, events, format), timesV),
      ...(format === 'binary'
        ? [
            time(
              `${storage}, an author's latest 50`,
              await pageTime(() => readingDoor(relay), events, 'first', timesV ? undefined : 4),
            ),
          ]
        : []),
    ];
    const figures = await withRelay(work, ['--data', data, '--storage', storage]);
    if (storage === 'memory' || format !== 'binary') return figures;
    // Opened once more, since an LSM engine turns its log into tables only then.
    await withRelay(async () => {}, ['--data', data, '--storage', storage]);
    return [
      ...figures,
      { name: `${storage}, an event on disk`, value: folderBytes(data) / events.length, unit: 'bytes' },
    ];
  };
  return {
    [name]: (run) => withFolder((data) => measure(run.events('stored', timesV ? run.count : run.count / 2), data)),
  };
}

export const SCENARIOS: Scenarios = {
  ...ingestScenarios[0],
  ...storedScenario(QUIC_STORED, 'sqlite', 'binary', 0.7),
  ...ingestScenarios[1],
  ...storedScenario('QUIC, flatbuffers, stored', 'sqlite', 'flatbuffers', 0.7),

  'QUIC, fan-out': (run) =>
    withRelay(async (relay) => {
      const fanned = await quicFanOut(relay, run.events('stored', run.count / 5));
      return [rate('QUIC, fan-out to 100', fanned, 7)];
    }),

  'QUIC, latency': (run) =>
    withRelay(async (relay) => {
      const dial: Dial = () => sdkDoor(relay);
      const ephemeral = run.events('ephemeral', run.count / 3);
      const quiet = await deliveryTimes(dial, ephemeral.slice(0, ephemeral.length / 2));
      const stored = await deliveryTimes(dial, new Crowd('aether').sign(STORED_KIND, run.count / 10));
      const most =
        run.figures.get(QUIC_STORED)?.value ??
        (await ingest(dial, new Crowd('aether').sign(STORED_KIND, run.count))).perSecond;
      const busy = await besideLoad(relay, run.events('stored'), most / 2, (loaded) =>
        deliveryTimes(dial, ephemeral.slice(ephemeral.length / 2), () => sleep(1).then(loaded)),
      );
      return [
        ...latencies('QUIC, publish to delivery, ephemeral', quiet, {
          text: '6 / V',
          met: (ms, { v }) => ms <= 6000 / v,
        }),
        ...latencies('the same beside half the stored maximum', busy, undefined, under(5, 'ms')),
        ...latencies('QUIC, publish to delivery, stored', stored, {
          text: 'a sync + 0.5 ms',
          met: (ms, { syncMs }) => ms <= syncMs + 0.5,
        }),
      ];
    }),

  membrane: (run) =>
    withFolder(async (folder) => {
      writeFileSync(join(folder, 'rules.json'), JSON.stringify({ rules: TEN_RULES }));
      const measure = async (relay: RelayProcess): Promise<Figure[]> => [
        rate('QUIC, binary, ephemeral, through ten rules', await quicIngest(relay, run.events('ephemeral'), 'binary')),
      ];
      return withRelay(measure, ['--policy', join(folder, 'rules.json')]);
    }),

  NATS: async (run) =>
    run.nats
      ? latencies(
          'NATS, publish to delivery',
          await natsLatencies(
            run.nats,
            run.events('ephemeral', run.count / 6).map(({ json }) => json),
          ),
        )
      : [],

  Nostr: (run) =>
    withRelay((relay) => nostrLoad('Nostr', () => nostrDoor(relay.nostr), run.events('nostr'), relay.pid)),
  peer: async ({ peer, events }) => (peer ? nostrLoad('peer', () => nostrDoor(peer), events('nostr')) : []),

  SDK: (run) =>
    withRelay(async (relay) => {
      const [connection, key] = [await connect(relay.quic), Key.generate()];
      const drafts = new Crowd('aether').bodies(EPHEMERAL_KIND, run.count / 2);
      const signed = await publishRate(drafts, [(draft) => connection.publish(key.sign(draft))], relay.pid).finally(
        () => connection.close(),
      );
      const dial: Dial = () => sdkDoor(relay);
      const verified = await fanOut(dial, dial, run.events('ephemeral', run.count / 20), relay.pid, 10);
      return [rate('SDK, sign and publish', signed), rate('SDK, receive and verify', verified)];
    }),

  ...Object.assign(
    {},
    ...['rocksdb', 'leveldb', 'memory'].map((storage) => storedScenario(`${storage}, QUIC, stored`, storage, 'binary')),
  ),
};

/** QUIC as it runs for agents on the relay's own machine: in the relay's process, with datagrams of 16 KB. */
export const LOOPBACK: Scenarios = {
  'one machine': async (run) => {
    const local = <Result>(work: (relay: RelayProcess) => Promise<Result>): Promise<Result> =>
      withRelay(work, [], SAME_MACHINE);
    const ingested = await local((relay) => quicIngest(relay, run.events('ephemeral'), 'binary'));
    const fanned = await local((relay) => quicFanOut(relay, run.events('stored', run.count / 5)));
    const times = await local((relay) => deliveryTimes(() => sdkDoor(relay), run.events('ephemeral', run.count / 6)));
    return [
      rate('one machine, binary, ephemeral', ingested),
      rate('one machine, fan-out to 100', fanned),
      ...latencies('one machine, publish to delivery, ephemeral', times),
    ];
  },
};
