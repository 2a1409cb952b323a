import { ByteWriter } from '../event/bytes/writer.js';
import type { EventRecord } from '../event/record.js';

export const END_OF_OBJECT = 0x7d;

/** Writes a JSON object whose first members are `head`, then the event, and its protocol unless that is Aether. */
export function writeWithEvent(out: ByteWriter, head: string, event: EventRecord): void {
  const { json, protocol } = event;
  out.text(head);
  out.text(protocol === 'aether' ? ',"event":' : `,"protocol":"${protocol}","event":`);
  out.put(json);
  out.byte(END_OF_OBJECT);
}

/** The JSON `event` message. It holds no line break. */
export function writeEventMessage(
  out: ByteWriter,
  subId: string,
  event: EventRecord,
  cursor?: string,
  attempt?: number,
): void {
  const position = cursor === undefined ? '' : `,"cursor":${JSON.stringify(cursor)}`;
  const count = attempt === undefined ? '' : `,"attempt":${attempt}`;
  writeWithEvent(out, `{"type":"event","sub_id":${JSON.stringify(subId)}${position}${count}`, event);
}

const scratch = new ByteWriter();

export function eventMessageJson(subId: string, event: EventRecord, cursor?: string): Uint8Array {
  writeEventMessage(scratch.reset(), subId, event, cursor);
  return scratch.take();
}
