// What both sides of a request agree on. All of it is ephemeral events.
import { EventRecord } from '../../event/record.js';
import type { Tag } from '../../event/rules.js';
import type { Key } from '../key.js';
import { checkedPool, type Pool } from '../pool/pool.js';

export const REQUEST_KIND = 20_100;
export const REPLY_KIND = 20_101;
/** From the caller to a server: how far it has read, or that it has stopped. */
export const CONTROL_KIND = 20_102;
export const MAX_TIMEOUT_MS: number = 10 * 60_000;
/** What is allowed for clocks that differ. */
export const CLOCK_SLACK_MS = 5000;
export const ANYONE = '*';

/** How far a handler may be ahead of its reader. */
export const WINDOW = { chunks: 64, bytes: 1024 * 1024 } as const;
/** A reader says this often that it is still there, and a server gives up on one that has missed a few. */
export const [STILL_READING_MS, READER_GONE_MS] = [5000, 20_000];

const SEALED: Tag = ['sealed', 'box'];

export function keyOf(pool: Pool, what = 'requests and replies need'): Key {
  const { key } = checkedPool(pool);
  if (key?.protocol !== 'aether') throw new TypeError(`${what} a pool with an Aether key`);
  return key;
}

export function tagOf({ tags }: EventRecord, name: string): Tag | undefined {
  return tags.find(([key]) => key === name);
}

export function isSealed(event: EventRecord): boolean {
  return tagOf(event, 'sealed') !== undefined;
}

/** The content and the tags that address it. */
export function addressed(
  key: Key,
  to: string,
  content: string | Uint8Array,
  seal: boolean,
): { content: string | Uint8Array; tags: Tag[] } {
  if (!seal) return { content, tags: [['p', to]] };
  const box = key.encrypt(to, content);
  return { content: box.content, tags: [...box.tags, SEALED] };
}

/** Its `content` and `text` are what was sealed. Its bytes and JSON stay as they were signed. */
class OpenedEvent extends EventRecord {
  readonly #sealed: EventRecord;
  readonly #plain: Uint8Array;

  constructor(sealed: EventRecord, plain: Uint8Array) {
    super(sealed.bytes);
    this.#sealed = sealed;
    this.#plain = plain;
  }

  override get content(): Uint8Array {
    return this.#plain;
  }

  override get json(): Uint8Array {
    return this.#sealed.json;
  }
}

export function opened(key: Key, event: EventRecord): EventRecord | undefined {
  const plain = isSealed(event) ? key.decrypt(event) : undefined;
  return plain && new OpenedEvent(event, plain);
}

/** Something that a pool has one of, made when first needed and again if it has failed. */
export function onePerPool<Thing>(make: (pool: Pool, forget: () => void) => Thing): (pool: Pool) => Thing {
  const things = new WeakMap<Pool, Thing>();
  return (pool) => {
    const thing = things.get(pool) ?? make(pool, () => things.delete(pool));
    things.set(pool, thing);
    return thing;
  };
}
