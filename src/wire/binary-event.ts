import { Builder, type Offset } from 'flatbuffers';
import { concat } from '../event/bytes.js';
import { encodeUtf8 } from '../event/platform.js';
import { EventRecord } from '../event/record.js';
import { PROTOCOLS, type Protocol, type Tag } from '../event/rules.js';
import * as fb from './generated/aether.js';
import { invalidMessage } from './messages.js';

const NOTHING = new Uint8Array(0);
const WIDEST_SCALAR_BYTES = 8;

/** Reads a vector through its generated accessor. */
export function listOf<Item>(length: number, itemAt: (index: number) => Item | null): Item[] {
  const items: Item[] = [];
  for (let i = 0; i < length; i++) items.push(itemAt(i) as Item);
  return items;
}

/** Offset 0 leaves a field out. */
export function writeText(builder: Builder, text: string | undefined): Offset {
  return text === undefined ? 0 : builder.createString(encodeUtf8(text));
}

export function writeTag(builder: Builder, tag: Tag): Offset {
  const items = tag.map((item) => writeText(builder, item));
  return fb.Tag.createTag(builder, fb.Tag.createItemsVector(builder, items));
}

export function readTags(table: fb.Event | fb.Filter): Tag[] {
  return listOf(table.tagsLength(), (i) => table.tags(i)).map((tag) => listOf(tag.itemsLength(), (i) => tag.items(i)));
}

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
    tags: readTags(table),
    content: table.contentArray() ?? NOTHING,
  });
}

const eventBuilder = new Builder();
/** A broadcast hands one event to all its subscribers in a row, so the last one is all that is worth keeping. */
let last: { event: EventRecord; buffer: Uint8Array } | undefined;

/** A buffer whose root is the `Event`. */
export function encodeEvent(event: EventRecord): Uint8Array {
  if (last?.event !== event) last = { event, buffer: buildEvent(eventBuilder, event) };
  return last.buffer;
}

function buildEvent(builder: Builder, event: EventRecord): Uint8Array {
  builder.clear();
  const id = builder.createByteVector(event.idBytes);
  const pubkey = builder.createByteVector(event.pubkeyBytes);
  const sig = builder.createByteVector(event.sigBytes);
  const content = builder.createByteVector(event.content);
  const eachTag = event.tags.map((tag) => writeTag(builder, tag));
  const tags = fb.Event.createTagsVector(builder, eachTag);
  const protocol = PROTOCOLS.indexOf(event.protocol);
  builder.finish(
    fb.Event.createEvent(builder, protocol, id, pubkey, BigInt(event.kind), event.createdAt, tags, content, sig),
  );
  return concat([builder.asUint8Array()]);
}

/** Offsets are relative, so a finished buffer copied into another is still a table there. Returns that table. */
export function embedEvent(builder: Builder, encoded: Uint8Array): Offset {
  builder.prep(WIDEST_SCALAR_BYTES, encoded.length);
  builder.createByteVector(encoded);
  const built = builder.dataBuffer();
  const start = built.position();
  return built.capacity() - start - built.readUint32(start);
}
