import { connect, type EventRecord } from '../../src/client/index.js';
import type { RelaySettings } from '../../src/server/create-relay.js';
import { author, idsOf } from './records.js';
import { cleanUp, startRelay } from './relay.js';

export const notes = (count: number) =>
  Array.from({ length: count }, () => author('ada').sign({ content: crypto.randomUUID() }));

/** Starts a relay and publishes this many notes. `cursor` is where they end. */
export async function life(settings: RelaySettings, count: number) {
  const running = await startRelay({ quicPort: 'off', ...settings });
  const client = await connect(running.urls.tcp);
  cleanUp(() => client.close());
  const publish = async (events: EventRecord[]) => {
    for (const event of events) await client.publish(event);
    return running.relay.cursors.format(running.relay.head);
  };
  /** The ids of the notes after the cursor, or the code of the refusal. */
  const resume = async (after: string) => {
    const [ids, marker] = [[] as string[], author('marker').sign({ kind: 20_000, content: crypto.randomUUID() })];
    try {
      const subscription = await client.subscribe({ kinds: [1, 20_000] }, { after });
      await client.publish(marker);
      for await (const { id } of subscription) {
        if (id === marker.id) break;
        ids.push(id);
      }
      return ids;
    } catch (error) {
      return error.code;
    }
  };
  const events = notes(count);
  return { ...running, publish, resume, ids: idsOf(events), cursor: await publish(events) };
}
