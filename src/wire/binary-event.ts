import { ByteWriter } from '../event/bytes/writer.js';
import { EventRecord } from '../event/record.js';
import { CREATED_AT_AT, HEADER_BYTES, ID_AT, KIND_AT, PROOF_BYTES, PUBKEY_AT, SIG_AT } from '../event/record-layout.js';
import { PROTOCOLS, type Protocol } from '../event/rules.js';
import type * as fb from './generated/aether.js';
import { TableLayout, writeBytes } from './layout.js';
import { invalidMessage } from './messages.js';

const NOTHING = new Uint8Array(0);

/** Where an `Event`'s fields are, in the schema's order. Its vtable has 20 bytes, which aligns the two of 8. */
const FIELD = { protocol: 40, id: 20, pubkey: 24, kind: 4, createdAt: 12, tags: 32, content: 36, sig: 28 } as const;
const EVENT = new TableLayout(44, Object.values(FIELD));
const EVENT_TABLE_AT = 20;
export const EVENT_ALIGNMENT = 8;

export function readProtocol(number: number): Protocol {
  const protocol = PROTOCOLS[number];
  if (!protocol) throw invalidMessage(`unknown protocol ${number}`);
  return protocol;
}

export function readEvent(table: fb.Event): EventRecord {
  return EventRecord.from(readProtocol(table.protocol()), {
    id: table.idArray() ?? NOTHING,
    pubkey: table.pubkeyArray() ?? NOTHING,
    sig: table.sigArray() ?? NOTHING,
    kind: Number(table.kind()),
    createdAt: table.createdAt(),
    tags: table.tagsArray() ?? [],
    content: table.contentArray() ?? NOTHING,
  });
}

/** `out` must be aligned. Returns where the table starts. */
export function writeEvent(out: ByteWriter, event: EventRecord): number {
  const { bytes, contentAt } = event;
  const table = EVENT.write(out);
  const target = out.bytes;
  target[table + FIELD.protocol] = bytes[0] as number;
  // A record is big-endian.
  for (let i = 0; i < 8; i++) {
    target[table + FIELD.kind + i] = bytes[KIND_AT + 7 - i] as number;
    target[table + FIELD.createdAt + i] = bytes[CREATED_AT_AT + 7 - i] as number;
  }
  writeBytes(out, table + FIELD.id, bytes, ID_AT, PUBKEY_AT);
  writeBytes(out, table + FIELD.pubkey, bytes, PUBKEY_AT, SIG_AT);
  writeBytes(out, table + FIELD.sig, bytes, SIG_AT, PROOF_BYTES);
  writeBytes(out, table + FIELD.tags, bytes, HEADER_BYTES, contentAt);
  const { content } = event;
  writeBytes(out, table + FIELD.content, content, 0, content.length);
  return table;
}

const scratch = new ByteWriter();

/** Like `writeEvent`, but encodes once for all who get the event: offsets are relative, so a copy is still a table. */
export function writeSharedEvent(out: ByteWriter, event: EventRecord): number {
  if (event.flatTable === undefined) {
    // Many an event, as in a query's answer, goes to one reader only.
    event.flatTable = null;
    return writeEvent(out, event);
  }
  if (event.flatTable === null) {
    writeEvent(scratch.reset(), event);
    event.flatTable = scratch.take();
  }
  return out.put(event.flatTable) + EVENT_TABLE_AT;
}
