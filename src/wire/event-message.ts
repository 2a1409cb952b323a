import { concat } from '../event/bytes.js';
import { encodeUtf8 } from '../event/platform.js';
import type { EventRecord } from '../event/record.js';

const END_OF_OBJECT = encodeUtf8('}');

/** Closes a JSON object whose first members are `head` with the event, and its protocol unless that is Aether. */
export function endWithEvent(head: string, event: EventRecord): Uint8Array {
  const protocol = event.protocol === 'aether' ? '' : `,"protocol":"${event.protocol}"`;
  return concat([encodeUtf8(`${head}${protocol},"event":`), event.json, END_OF_OBJECT]);
}

/** The JSON `event` message. It holds no line break. */
export function eventMessageJson(subId: string, event: EventRecord, cursor?: string): Uint8Array {
  const position = cursor === undefined ? '' : `,"cursor":${JSON.stringify(cursor)}`;
  return endWithEvent(`{"type":"event","sub_id":${JSON.stringify(subId)}${position}`, event);
}
