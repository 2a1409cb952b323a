// Neighbouring publishes, acks or events of the `binary` format, as one frame.
import { readHex } from '../event/bytes/bytes.js';
import type { ByteWriter } from '../event/bytes/writer.js';
import { PUBLISH_STATUSES } from '../event/status.js';
import { EVENT_ALIGNMENT, writeEvent, writeSharedEvent } from './binary-event.js';
import { endMessage, startMessage } from './envelope.js';
import { align, link, OFFSET_BYTES, setUint32, startVector, TableLayout, writeString } from './layout.js';
import { FREQUENT_TYPES, type FrequentMessage } from './messages.js';

export const MAX_BATCH_ITEMS = 1024;
/** Small enough that the reader starts on one batch while the next is on its way. A larger item travels alone. */
export const BATCH_BYTES: number = 16 * 1024;
const ID_BYTES = 32;

/** `PublishBatch`, `EventBatch` and `AckBatch` alike. */
const BATCH = new TableLayout(8, [4]);
const DELIVERY_FIELD = { subId: 4, event: 8, cursor: 12 } as const;
const DELIVERY = new TableLayout(16, Object.values(DELIVERY_FIELD));
const DELIVERY_WITHOUT_CURSOR = new TableLayout(12, [DELIVERY_FIELD.subId, DELIVERY_FIELD.event]);
const ACK_FIELD = { type: 0, eventId: 4, status: 8 } as const;
const ACK = new TableLayout(12, Object.values(ACK_FIELD));

/** The messages must all be of one type. */
export function writeBatch(out: ByteWriter, messages: readonly FrequentMessage[]): void {
  const origin = startMessage(out, FREQUENT_TYPES[(messages[0] as FrequentMessage).type]);
  const root = out.skip(OFFSET_BYTES);
  const table = BATCH.write(out);
  link(out, root, table);
  setUint32(out, startVector(out, table + OFFSET_BYTES), messages.length);
  let slot = out.skip(messages.length * OFFSET_BYTES);
  for (const message of messages) {
    link(out, slot, writeItem(out, origin, message));
    slot += OFFSET_BYTES;
  }
  endMessage(out, origin);
}

function writeItem(out: ByteWriter, origin: number, message: FrequentMessage): number {
  if (message.type === 'publish') {
    align(out, origin, EVENT_ALIGNMENT);
    return writeEvent(out, message.event);
  }
  if (message.type === 'ack') {
    const table = ACK.write(out);
    out.bytes[table + ACK_FIELD.status] = PUBLISH_STATUSES.indexOf(message.status);
    setUint32(out, startVector(out, table + ACK_FIELD.eventId), ID_BYTES);
    const at = out.skip(ID_BYTES);
    readHex(message.eventId, out.bytes, at);
    return table;
  }
  const { subId, event, cursor } = message;
  const table = (cursor === undefined ? DELIVERY_WITHOUT_CURSOR : DELIVERY).write(out);
  writeString(out, table + DELIVERY_FIELD.subId, subId);
  if (cursor !== undefined) writeString(out, table + DELIVERY_FIELD.cursor, cursor);
  align(out, origin, EVENT_ALIGNMENT);
  link(out, table + DELIVERY_FIELD.event, writeSharedEvent(out, event));
  return table;
}
