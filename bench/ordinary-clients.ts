// The cases of clients that do not batch.
import type { EventRecord } from '../src/event/record.js';
import type { Writer } from './door.js';
import { Crowd, STORED_KIND } from './events.js';
import { atLeast, type Figure, type Rate, rate, time, under, within } from './figures.js';
import { percentile, splitWarmUp } from './measure.js';
import { nostrDoor } from './nostr-door.js';
import { httpWriter, unbatchedWriter, waitingNostrWriter } from './plain-clients.js';
import { withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';
import { ingest, readBack } from './workloads.js';

const WAITING_CLIENTS = 500;
/** HTTP/1.1 has one request under way on a connection, so it needs more of them. */
const HTTP_CONNECTIONS = 64;
const UNBATCHED = 'QUIC, flatbuffers, a Noise message an event';
const WAITING = `${WAITING_CLIENTS} clients that wait for each OK`;

function microseconds(name: string, value: number, limit: number): Figure {
  return { name, value, unit: 'µs', target: under(limit, 'µs') };
}

/** The same load for this relay, whose `pid` is known, and for a peer. */
async function waitingClients(url: string, events: EventRecord[], pid?: number): Promise<Figure[]> {
  const times: number[] = [];
  const dial = async (): Promise<Writer> => {
    const writer = await waitingNostrWriter(url);
    return {
      ...writer,
      async publish(event) {
        const started = performance.now();
        await writer.publish(event);
        times.push(performance.now() - started);
      },
    };
  };
  const stored = await ingest(dial, events, pid, WAITING_CLIENTS, 1);
  await readBack(() => nostrDoor(url), events);
  const p99 = percentile(splitWarmUp(times)[1], 0.99);
  if (pid === undefined) return [rate(`peer, ${WAITING}`, stored), time(`peer, ${WAITING}, p99`, p99)];
  return [
    { ...rate(`Nostr, ${WAITING}`, stored), target: atLeast(1.6, `peer, ${WAITING}`, "1.6 × the peer's") },
    time(`Nostr, ${WAITING}, p99`, p99, within(1, `peer, ${WAITING}, p99`, "the peer's")),
  ];
}

function requests(name: string, path: string, events: EventRecord[]): Promise<Figure[]> {
  return withRelay(async ({ http, pid }) => {
    const stored = await ingest(async () => httpWriter(http + path), events, pid, HTTP_CONNECTIONS, 1);
    return [rate(`${name}, stored`, stored), microseconds(`${name}, event loop a request`, stored.cpu.loop, 70)];
  });
}

export function unbatchedFigures(forwarded: Rate, prefix = ''): Figure[] {
  const { loop, otherThreads, quicProcess } = forwarded.cpu;
  const name = prefix + UNBATCHED;
  return [rate(name, forwarded), microseconds(`${name}, relay CPU`, loop + otherThreads + quicProcess, 75)];
}

export const ORDINARY_CLIENTS: Scenarios = {
  'ordinary QUIC': (run) =>
    withRelay(async ({ quic, pid }) =>
      unbatchedFigures(await ingest(() => unbatchedWriter(quic), run.events('ephemeral'), pid)),
    ),

  'ordinary Nostr': (run) => withRelay(({ nostr, pid }) => waitingClients(nostr, run.events('nostr'), pid)),
  // The peer keeps what other cases sent it, so it gets events of its own.
  'ordinary peer': async ({ peer, count }) =>
    peer ? waitingClients(peer, new Crowd('nostr').sign(STORED_KIND, count)) : [],

  'ordinary HTTP': (run) => requests('HTTP', '/v1/events', run.events('stored', run.count / 2)),
  'ordinary ANP2': ({ count }) => requests('ANP2', '/events', new Crowd('anp2').sign(STORED_KIND, count / 2)),
};
