// The first page lists the segments of the word index. A store without it keeps no such index.
import { randomInt } from 'node:crypto';
import { decodeUtf8, encodeUtf8 } from '../../src/event/bytes/platform.js';
import { WORDS_VERSION } from '../../src/event/search/words.js';
import { FIRST_SEARCH_PART, type Snapshot } from '../indexed/tables.js';
import { openPages, sealPage } from './pages.js';

export const CATALOG_PAGE: number = FIRST_SEARCH_PART;
/** The first part is for the layout of the pages. An index of another version is not read, and is built anew. */
const VERSION = `1.${WORDS_VERSION}`;

/** The words of the events numbered above `after` and up to `upTo`. Its pages never change. */
export interface Segment {
  readonly after: number;
  readonly upTo: number;
  /** Its pages are the buckets of words, and then the entries of the events. */
  readonly page: number;
  readonly buckets: number;
  readonly entryPages: number;
  readonly bytes: number;
  /** The records that it was built from, with words or without. */
  readonly records: number;
  readonly postings: number;
  /** The seconds between which its events were created. */
  readonly oldest: number;
  readonly newest: number;
  /** When all of those records were last known to be stored, in milliseconds. */
  readonly checkedAt: number;
}

export interface Catalog {
  readonly version: string;
  /** What is a letter changes with it. */
  readonly unicode: string | undefined;
  readonly salt: number;
  /** Changing it voids the work that is under way, on every node. */
  readonly epoch: number;
  /** Up to this number, an event that is in no segment has no words. */
  readonly through: number;
  readonly nextPage: number;
  /** In the order of the log. */
  readonly segments: readonly Segment[];
}

export function newEpoch(): number {
  return randomInt(2 ** 47);
}

export function emptyCatalog(): Catalog {
  const { unicode } = process.versions;
  const salt = randomInt(2 ** 32);
  return { version: VERSION, unicode, salt, epoch: newEpoch(), through: 0, nextPage: CATALOG_PAGE + 1, segments: [] };
}

export async function readCatalog(snapshot: Snapshot): Promise<Catalog | undefined> {
  const [page] = await openPages(snapshot, [CATALOG_PAGE]);
  const catalog: Catalog | undefined = page && JSON.parse(decodeUtf8(page));
  return catalog?.version === VERSION ? catalog : undefined;
}

export function catalogPage(catalog: Catalog): [number, Uint8Array] {
  return [CATALOG_PAGE, sealPage(encodeUtf8(JSON.stringify(catalog)))];
}

export function pageRangeOf({ page, buckets, entryPages }: Segment): [number, number] {
  return [page, page + buckets + entryPages - 1];
}

export function pagesOf({ page, buckets, entryPages }: Segment): number[] {
  return Array.from({ length: buckets + entryPages }, (_, i) => page + i);
}
