import { dialer } from '../src/client/dial.js';
import { compareAt } from '../src/event/bytes/bytes.js';
import { toHex } from '../src/event/bytes/platform.js';
import { ID_AT } from '../src/event/record-layout.js';
import { openLink } from '../src/wire/client-link.js';
import { unwrap } from '../src/wire/envelope.js';
import { Delivery, Event, EventBatch, MessageType } from '../src/wire/generated/aether.js';
import type { RelayMessage } from '../src/wire/messages.js';
import { verified } from '../src/wire/verify.js';
import type { Door } from './door.js';
import { STORED_KIND } from './events.js';
import type { RelayProcess } from './relay-process.js';

const [delivery, event] = [new Delivery(), new Event()];

/** Decrypts and checks each buffer, then reads only the ids: one process could not verify for a hundred readers. */
export async function readingDoor({ quic, key }: RelayProcess): Promise<Door> {
  let onId = (_id: Uint8Array): void => {};
  let onEnd = (_error?: Error): void => {};
  const handler = {
    takeFrame(frame: Uint8Array): boolean {
      const { type, payload } = unwrap(frame);
      if (type !== MessageType.EVENT) return false;
      const batch = EventBatch.getRootAsEventBatch(verified(payload, 'EventBatch'));
      for (let i = 0, count = batch.deliveriesLength(); i < count; i++) {
        onId(batch.deliveries(i, delivery)?.event(event)?.idArray() as Uint8Array);
      }
      return true;
    },
    message(received: RelayMessage): void {
      if (received.type === 'eose') onEnd();
      else if (received.type === 'error') onEnd(new Error(received.message));
    },
    closed(): void {},
  };
  const channel = await dialer(quic)(AbortSignal.timeout(10_000));
  const link = await openLink(channel, { format: 'binary', noise: true, relayKey: key }, handler);
  let requests = 0;
  const request = (filters: Record<string, unknown>): Promise<string> =>
    new Promise((resolve, reject) => {
      const subId = String(++requests);
      onEnd = (error) => (error ? reject(error) : resolve(subId));
      link.send({ type: 'subscribe', subId, filters });
    });
  return {
    publish: () => Promise.reject(new Error('this door only reads')),
    async latest(author, limit, until) {
      const ids: string[] = [];
      onId = (id) => ids.push(toHex(id));
      link.send({
        type: 'unsubscribe',
        subId: await request({ authors: [author], kinds: [STORED_KIND], limit, until }),
      });
      return ids;
    },
    async follow(topics, arrived) {
      onId = (id) => arrived(({ bytes }) => compareAt(id, 0, bytes, ID_AT, 32) === 0);
      await request({ '#t': topics });
    },
    close: () => link.close(),
  };
}
