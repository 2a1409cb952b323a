// Neighbouring publishes, acks, events or settles of the `binary` format, as one frame.
import { readHex } from '../event/bytes/bytes.js';
import type { ByteWriter } from '../event/bytes/writer.js';
import { EVENT_ALIGNMENT, writeEvent, writeSharedEvent } from './binary-event.js';
import { endMessage, startMessage } from './envelope.js';
import { align, link, OFFSET_BYTES, setUint32, startVector, TableLayout, writeString } from './layout.js';
import { ACK_STATUSES, FREQUENT_TYPES, type FrequentMessage } from './messages.js';
import { OUTCOMES } from './work.js';

export const MAX_BATCH_ITEMS = 1024;
/** Small enough that the reader starts on one batch while the next is on its way. A larger item travels alone. */
export const BATCH_BYTES: number = 16 * 1024;
const ID_BYTES = 32;

/** `PublishBatch`, `EventBatch`, `AckBatch` and `SettleBatch` alike. */
const BATCH = new TableLayout(8, [4]);
const DELIVERY_FIELD = { subId: 4, event: 8, cursor: 12 } as const;
const DELIVERY = new TableLayout(16, Object.values(DELIVERY_FIELD));
const DELIVERY_WITHOUT_CURSOR = new TableLayout(12, [DELIVERY_FIELD.subId, DELIVERY_FIELD.event]);
const ATTEMPT_AT = 16;
const ATTEMPTED_DELIVERY = new TableLayout(20, [...Object.values(DELIVERY_FIELD), ATTEMPT_AT]);
const ACK_FIELD = { type: 0, eventId: 4, status: 8 } as const;
const ACK = new TableLayout(12, Object.values(ACK_FIELD));
const RECEIVERS_AT = 12;
const COUNTED_ACK = new TableLayout(16, [...Object.values(ACK_FIELD), 0, 0, RECEIVERS_AT]);
const SETTLE_FIELD = { subId: 4, eventId: 8, outcome: 12 } as const;
const SETTLE = new TableLayout(16, Object.values(SETTLE_FIELD));
const DELAY_AT = 16;
const DELAYED_SETTLE = new TableLayout(20, [...Object.values(SETTLE_FIELD), DELAY_AT]);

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
    const table = (message.receivers === undefined ? ACK : COUNTED_ACK).write(out);
    out.bytes[table + ACK_FIELD.status] = ACK_STATUSES.indexOf(message.status);
    if (message.receivers !== undefined) setUint32(out, table + RECEIVERS_AT, message.receivers);
    writeId(out, table + ACK_FIELD.eventId, message.eventId);
    return table;
  }
  if (message.type === 'settle') {
    const table = (message.delayMs === undefined ? SETTLE : DELAYED_SETTLE).write(out);
    out.bytes[table + SETTLE_FIELD.outcome] = OUTCOMES.indexOf(message.outcome);
    if (message.delayMs !== undefined) setUint32(out, table + DELAY_AT, message.delayMs);
    writeString(out, table + SETTLE_FIELD.subId, message.subId);
    writeId(out, table + SETTLE_FIELD.eventId, message.eventId);
    return table;
  }
  const { subId, event, cursor, attempt } = message;
  const table = (cursor === undefined ? DELIVERY_WITHOUT_CURSOR : attempt ? ATTEMPTED_DELIVERY : DELIVERY).write(out);
  if (cursor !== undefined && attempt) setUint32(out, table + ATTEMPT_AT, attempt);
  writeString(out, table + DELIVERY_FIELD.subId, subId);
  if (cursor !== undefined) writeString(out, table + DELIVERY_FIELD.cursor, cursor);
  align(out, origin, EVENT_ALIGNMENT);
  link(out, table + DELIVERY_FIELD.event, writeSharedEvent(out, event));
  return table;
}

function writeId(out: ByteWriter, field: number, id: string): void {
  setUint32(out, startVector(out, field), ID_BYTES);
  const at = out.skip(ID_BYTES);
  readHex(id, out.bytes, at);
}
