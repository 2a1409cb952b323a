import type { Builder, Offset } from 'flatbuffers';
import { encodeUtf8, fromHex, toHex } from '../event/bytes/platform.js';
import { type Filter, KEY_HEX_LENGTH } from '../event/filter/filter.js';
import { parseFilters } from '../event/filter/parse.js';
import type { JsonObject } from '../event/json/json.js';
import { PROTOCOLS } from '../event/rules.js';
import { readProtocol } from './binary-event.js';
import * as fb from './generated/aether.js';
import { hasField } from './verify.js';

/** Stands for a `limit` that the filter leaves to the relay. */
const UNSTATED = -1;
const MAX_UINT32 = 2 ** 32 - 1;
/** No event has this kind, and a larger number would wrap around to one that some may have. */
const BEYOND_EVERY_KIND = 2 ** 53;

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

/** Takes filters in their JSON shape, and throws a RelayError for one that a relay would refuse as malformed. */
export function writeFilters(builder: Builder, json: unknown): Offset {
  const filters = parseFilters(json, 'query', { defaultLimit: UNSTATED, maxLimit: MAX_UINT32 });
  const tables = filters.map((filter) => writeFilter(builder, filter));
  return fb.Subscribe.createFiltersVector(builder, tables);
}

function writeFilter(builder: Builder, filter: Filter): Offset {
  const protocols = filter.protocols.map((protocol) => PROTOCOLS.indexOf(protocol));
  const authors = filter.authors && [...filter.authors].map((key) => writeAuthor(builder, key));
  const kinds = filter.kinds && [...filter.kinds].map((kind) => BigInt(Math.min(kind, BEYOND_EVERY_KIND)));
  const tags = filter.tags && [...filter.tags].map(([key, values]) => writeTag(builder, [key, ...values]));
  return fb.Filter.createFilter(
    builder,
    fb.Filter.createProtocolsVector(builder, protocols),
    filter.ids ? builder.createByteVector(fromHex([...filter.ids].join(''))) : 0,
    authors ? fb.Filter.createAuthorsVector(builder, authors) : 0,
    kinds ? fb.Filter.createKindsVector(builder, kinds) : 0,
    tags ? fb.Filter.createTagsVector(builder, tags) : 0,
    filter.since ?? null,
    filter.until ?? null,
    filter.limit === UNSTATED ? null : filter.limit,
    writeText(builder, filter.search?.text),
  );
}

function writeTag(builder: Builder, tag: readonly string[]): Offset {
  const items = tag.map((item) => writeText(builder, item));
  return fb.Tag.createTag(builder, fb.Tag.createItemsVector(builder, items));
}

function writeAuthor(builder: Builder, hex: string): Offset {
  const halfByte = hex.length % 2 === 1;
  return fb.Author.createAuthor(builder, builder.createByteVector(fromHex(halfByte ? `${hex}0` : hex)), halfByte);
}

/** Returns the JSON shape, so that one parser decides what a filter means in every format. */
export function readFilter(table: fb.Filter): JsonObject {
  const protocols = table.protocolsArray();
  const ids = table.idsArray();
  return {
    protocols: protocols && Array.from(protocols, readProtocol),
    ids: ids && splitIds(toHex(ids)),
    authors: hasField(table, 'Filter', 'authors')
      ? listOf(table.authorsLength(), (i) => table.authors(i)).map(readAuthor)
      : null,
    kinds: hasField(table, 'Filter', 'kinds') ? listOf(table.kindsLength(), (i) => Number(table.kinds(i))) : null,
    tags: listOf(table.tagsLength(), (i) => table.tags(i)).map((tag) => listOf(tag.itemsLength(), (i) => tag.items(i))),
    since: table.since(),
    until: table.until(),
    limit: table.limit(),
    search: table.search(),
  };
}

export function splitIds(hex: string): string[] {
  return listOf(Math.ceil(hex.length / KEY_HEX_LENGTH), (i) => hex.slice(i * KEY_HEX_LENGTH, (i + 1) * KEY_HEX_LENGTH));
}

function readAuthor(author: fb.Author): string {
  const key = author.keyArray();
  const hex = key ? toHex(key) : '';
  return author.halfByte() ? hex.slice(0, -1) : hex;
}
