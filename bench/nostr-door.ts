import { compareAt } from '../src/event/bytes/bytes.js';
import { decodeUtf8, encodeUtf8 } from '../src/event/bytes/platform.js';
import type { EventRecord } from '../src/event/record.js';
import { nsToSeconds } from '../src/event/time.js';
import { connectWebSocket } from '../src/transport/websocket.js';
import type { Door } from './door.js';
import { STORED_KIND } from './events.js';

const [OPEN, CLOSE, EVENT_MESSAGE] = [encodeUtf8('["EVENT",'), encodeUtf8(']'), encodeUtf8('["EV')];
const ID_KEY = Buffer.from('"id":"');

export interface NostrDoor extends Door {
  /** The ids of the stored events that match. */
  ask(filter: object): Promise<string[]>;
}

/** NIP-01, as any Nostr relay speaks it. Relays differ in the order of an event's fields. */
export async function nostrDoor(url: string): Promise<NostrDoor> {
  const channel = await connectWebSocket({ url, maxMessageBytes: 1 << 24 });
  const send = (...message: unknown[]): void => channel.write(encodeUtf8(JSON.stringify(message)), true);
  const answers = new Map<string, (refusal: string | undefined) => void>();
  const answer = (key: string): Promise<void> =>
    new Promise((resolve, reject) => answers.set(key, (refusal) => (refusal ? reject(new Error(refusal)) : resolve())));
  let onEvent = (_message: Buffer): void => {};
  let requests = 0;
  const request = async (filter: object): Promise<string> => {
    const id = String(++requests);
    send('REQ', id, filter);
    await answer(id);
    return id;
  };
  const idIn = (message: Buffer): string => {
    const at = message.indexOf(ID_KEY) + ID_KEY.length;
    return message.toString('latin1', at, at + 64);
  };

  const ask = async (filter: object): Promise<string[]> => {
    const ids: string[] = [];
    onEvent = (message) => ids.push(idIn(message));
    send('CLOSE', await request(filter));
    return ids;
  };

  channel.listen({
    data(message) {
      if (compareAt(message, 0, EVENT_MESSAGE, 0, EVENT_MESSAGE.length) === 0) return onEvent(message as Buffer);
      const [type, key, accepted, reason] = JSON.parse(decodeUtf8(message));
      if (type === 'NOTICE') console.error(`the relay says: ${key}`);
      answers.get(key)?.(type === 'CLOSED' ? accepted : type === 'OK' && (reason || (!accepted && 'refused')));
      answers.delete(key);
    },
    drain() {},
    end() {},
    closed() {
      for (const settle of answers.values()) settle('the relay closed the connection');
    },
  });

  return {
    publish(event: EventRecord) {
      channel.writeParts([OPEN, event.json, CLOSE], true);
      return answer(event.id);
    },
    ask,
    latest: (author, limit, until) =>
      ask({ authors: [author], kinds: [STORED_KIND], limit, until: until && nsToSeconds(until) }),
    async follow(topics, arrived) {
      await request({ '#t': topics, limit: 1 });
      onEvent = (message) => arrived(({ id }) => idIn(message) === id);
    },
    close: () => channel.close(),
  };
}
