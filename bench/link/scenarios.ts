// The cases of --link: the SDK on one machine and a relay with its default settings on another, by QUIC and by TCP.
import { atLeast, type Figure, rate, time, within } from '../figures.js';
import { unbatchedFigures } from '../ordinary-clients.js';
import { type RelayProcess, withRelay } from '../relay-process.js';
import type { Scenarios } from '../scenarios.js';
import { loadFrom } from './agents.js';
import { type LinkShape, linkObstacle, type Machine, withLink } from './namespaces.js';

const STEADY_EVENTS = 1500;
const CONNECTINGS = 15;

type Work = (agents: Machine, relay: RelayProcess, name: string) => Promise<Figure[]>;

function overLink(name: string, shape: LinkShape, works: Record<string, Work>): Scenarios {
  const scenario = (work: Work) => async (): Promise<Figure[]> => {
    const obstacle = linkObstacle(shape);
    if (obstacle) {
      console.error(`skipped, because ${obstacle}`);
      return [];
    }
    return withLink(shape, ({ relay: { launcher, address }, agents }) =>
      withRelay((relay) => work(agents, relay, name), [], { launcher, flags: ['--host', address] }),
    );
  };
  return Object.fromEntries(Object.entries(works).map(([title, work]) => [`${name}, ${title}`, scenario(work)]));
}

function byTcp(relay: RelayProcess): RelayProcess {
  return { ...relay, quic: relay.tcp };
}

function bulk(count: number): Work {
  return async (agents, relay, link) => {
    const name = `${link}: 1,000 publishes under way`;
    // Whichever came first would pay for warming the relay up.
    await loadFrom(agents, byTcp(relay), 'bulk', count / 6);
    const tcp = await loadFrom(agents, byTcp(relay), 'bulk', count);
    const quic = await loadFrom(agents, relay, 'bulk', count);
    return [
      { ...rate(`${name}, QUIC`, quic), target: atLeast(0.9, `${name}, TCP`, "0.9 × TCP's") },
      rate(`${name}, TCP`, tcp),
    ];
  };
}

function steady(judged: 'p50' | 'p99'): Work {
  return async (agents, relay, link) => {
    const name = `${link}: 100 a second`;
    await loadFrom(agents, byTcp(relay), 'steady', STEADY_EVENTS / 10);
    const tcp = await loadFrom(agents, byTcp(relay), 'steady', STEADY_EVENTS);
    const quic = await loadFrom(agents, relay, 'steady', STEADY_EVENTS);
    const targets = {
      p50: within(1, `${name}, p50, TCP`, "TCP's + 0.25 ms", 0.25),
      p99: within(0.6, `${name}, p99, TCP`, "0.6 × TCP's"),
    };
    return (['p50', 'p99'] as const).flatMap((share) => [
      time(`${name}, ${share}, QUIC`, quic[share], share === judged ? targets[share] : undefined),
      time(`${name}, ${share}, TCP`, tcp[share]),
    ]);
  };
}

function firstAck(roundTripMs: number): Work {
  return async (agents, relay, link) => {
    const name = `${link}: from connecting to the first ack`;
    const target = { text: '2 round trips', met: (ms: number) => Math.round(ms / roundTripMs) <= 2 };
    return [
      time(`${name}, QUIC`, await loadFrom(agents, relay, 'firstAck', CONNECTINGS), target),
      time(`${name}, TCP`, await loadFrom(agents, byTcp(relay), 'firstAck', CONNECTINGS)),
    ];
  };
}

export const LINK: Scenarios = {
  ...overLink(
    'clean',
    {},
    {
      bulk: bulk(90_000),
      steady: steady('p50'),
      'fan-out': async (agents, relay, link) => [
        rate(`${link}: fan-out to 100, QUIC`, await loadFrom(agents, relay, 'fanOut', 12_000), 7),
      ],
      unbatched: async (agents, relay, link) =>
        unbatchedFigures(await loadFrom(agents, relay, 'unbatched', 60_000), `${link}: `),
    },
  ),
  ...overLink(
    '40 ms, 1% loss',
    { roundTripMs: 40, lossPercent: 1 },
    { bulk: bulk(60_000), steady: steady('p99'), 'first ack': firstAck(40) },
  ),
  ...overLink('150 ms, 3% loss', { roundTripMs: 150, lossPercent: 3 }, { bulk: bulk(18_000), steady: steady('p99') }),
  ...overLink('40 ms, 10 Mbit/s', { roundTripMs: 40, megabits: 10 }, { bulk: bulk(15_000) }),
};
