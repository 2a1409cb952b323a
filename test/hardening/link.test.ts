// The SDK and a relay on two machines, made of network namespaces. Skipped where those cannot be made.
import { expect, test } from 'vitest';
import { loadFrom } from '../../bench/link/agents.js';
import { linkObstacle, withLink } from '../../bench/link/namespaces.js';
import { childrenOf, withRelay } from '../../bench/relay-process.js';

function overLink(context, shape, work, { host = undefined, flags = [] } = {}) {
  const obstacle = linkObstacle(shape);
  if (obstacle) context.skip(obstacle);
  return withLink(shape, (link) =>
    withRelay((relay) => work(link, relay), flags, {
      launcher: link.relay.launcher,
      flags: ['--host', host ?? link.relay.address],
    }),
  );
}

/** A count that the machine's kernel keeps. */
function counter(machine, name) {
  return Number(machine.run('nstat', '--ignore', '--noupdate', '--zeros', name).match(/ (\d+) /)[1]);
}

/** The load fails unless each of a hundred subscribers gets each event, in order. */
const fanOut = (link, relay) => loadFrom(link.agents, relay, 'fanOut', 300);

test.for([
  ['IPv4', {}],
  ['IPv6', { ipv6: true }],
])('over %s, a relay with --host has its child process, and both ends send and read in batches', ([, shape], context) =>
  overLink(context, shape, async (link, relay) => {
    await fanOut(link, relay);
    expect(childrenOf(relay.pid)).toHaveLength(1);
    const udp = shape.ipv6 ? 'Udp6' : 'Udp';
    // The kernel counts calls, and 300 events for 100 readers are over 10,000 datagrams.
    expect(counter(link.relay, `${udp}OutDatagrams`)).toBeLessThan(7000);
    expect(counter(link.agents, `${udp}InDatagrams`)).toBeLessThan(7000);
    expect(counter(link.relay, shape.ipv6 ? 'Ip6FragCreates' : 'IpFragCreates')).toBe(0);
  }),
);

test.for([
  ['IPv4 with an MTU of 1,280', { mtu: 1280 }, []],
  ['IPv6 with an MTU of 1,280', { mtu: 1280, ipv6: true }, []],
  ['that without offload', { mtu: 1280, ipv6: true }, ['--quic-offload', 'off']],
  ['40 ms and 3% loss', { roundTripMs: 40, lossPercent: 3 }, []],
  [
    'a narrow and lossy link, without the child',
    { roundTripMs: 20, lossPercent: 1, megabits: 50 },
    ['--quic-isolation', 'off'],
  ],
])('every event arrives over %s', ([, shape, flags], context) =>
  overLink(context, shape, async (link, relay) => expect((await fanOut(link, relay)).perSecond).toBeGreaterThan(0), {
    flags,
  }),
);

test.for(['0.0.0.0', '::'])('a relay on %s answers from whichever of its addresses was asked', (host, context) =>
  overLink(
    context,
    {},
    async (link, relay) => {
      link.relay.run('ip', 'address', 'add', '10.0.0.9/24', 'dev', 'end1');
      const quic = `quic://10.0.0.9:${new URL(relay.quic).port}`;
      expect(await loadFrom(link.agents, { ...relay, quic }, 'firstAck', 3)).toBeGreaterThan(0);
    },
    { host },
  ),
);

test('an http URL reaches a relay whose firewall drops UDP', (context) =>
  overLink(context, {}, async (link, relay) => {
    link.relay.run('ip', 'rule', 'add', 'ipproto', 'udp', 'blackhole');
    expect(await loadFrom(link.agents, { ...relay, quic: relay.http }, 'firstAck', 3)).toBeGreaterThan(0);
    expect(counter(link.relay, 'UdpOutDatagrams')).toBe(0);
  }));
