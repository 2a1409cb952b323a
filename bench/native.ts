import { connect, type EventRecord, type Format } from '../src/client/index.js';
import { CONNECTIONS, IN_FLIGHT, ingestRate, type Publish } from './load.js';
import type { Addresses } from './relay-process.js';

export async function quicIngest(relay: Addresses, events: EventRecord[], format: Format): Promise<number> {
  const opening = Array.from({ length: CONNECTIONS }, () => connect(relay.quic, { relayKey: relay.key, format }));
  const connections = await Promise.all(opening);
  const expected = events[0]?.policy === 'ephemeral' ? 'forwarded' : 'stored';
  const publishers = connections.map(
    (connection): Publish =>
      async (event) => {
        const status = await connection.publish(event);
        if (status !== expected) throw new Error(`an event was answered with ${status}`);
      },
  );
  try {
    return await ingestRate(events, publishers, IN_FLIGHT);
  } finally {
    for (const connection of connections) connection.close();
  }
}

/** Milliseconds from `publish` until another connection's reader has the verified event, one event at a time. */
export async function quicLatencies(relay: Addresses, events: EventRecord[]): Promise<number[]> {
  const writer = await connect(relay.quic, { relayKey: relay.key });
  const reader = await connect(relay.quic, { relayKey: relay.key });
  try {
    const arrivals = (await reader.subscribe({}))[Symbol.asyncIterator]();
    const latencies: number[] = [];
    for (const event of events) {
      const started = performance.now();
      const arrived = arrivals.next().then(({ value }) => {
        latencies.push(performance.now() - started);
        if (value?.id !== event.id) throw new Error('another event arrived than was sent');
      });
      await Promise.all([writer.publish(event), arrived]);
    }
    return latencies.slice(Math.floor(events.length / 5));
  } finally {
    writer.close();
    reader.close();
  }
}
