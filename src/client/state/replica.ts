// What the CRDTs share. Each replica writes one replaceable event, its part, and the value is a function of all the
// current parts. Everyone ends up with the same parts, and so with the same value; and nobody can write another's.
import { contentJson } from '../../event/json/content.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { NS_PER_MS } from '../../event/time.js';
import { TICK_NS } from '../clock.js';
import type { Draft } from '../draft.js';
import { ConnectionError, isPassing } from '../errors.js';
import { hexOf } from '../input/keys.js';
import { optionReader } from '../input/options.js';
import { callback, label, listOf, orNone, text } from '../input/values.js';
import { type Deadline, PATIENCE, type Patience } from '../patience.js';
import { checkedPool, type Pool } from '../pool/pool.js';
import { QuorumError } from '../pool/publication.js';
import { StateView } from './view.js';

export const CRDT_KIND = 30_100;

export interface SharedOptions extends Patience {
  /** The keys whose parts count. By default, anyone's. */
  readonly authors?: readonly string[];
  /** Tells apart processes that write under one key at the same time, which would otherwise overwrite each other. */
  readonly replica?: string;
}

/** Where a CRDT's parts come from and go to. */
export interface Medium {
  readonly view: StateView;
  readonly pubkey: string | undefined;
  readonly replica: string;
  /** The type and the name. */
  readonly topic: string;
  /** Throws if a write would not count, or might undo an earlier one. */
  checkWritable(): void;
  publish(draft: Draft, patience: Deadline): Promise<EventRecord>;
}

interface Written<Part> {
  readonly part: Part;
  readonly createdAt: bigint;
}

const readOptions = optionReader<SharedOptions & Deadline>(
  'shared state',
  { authors: orNone(listOf((key, name) => hexOf(key) ?? text(key, name))), replica: label, ...PATIENCE },
  { guarded: ['authors', 'replica'], advice: { initial: 'it begins empty, or at 0' } },
);
const readChangeOptions = optionReader<Deadline>('a change of shared state', PATIENCE);

function checkWritable({ key, relays, quorum }: Pool, { relaysRead }: StateView, { authors }: SharedOptions): void {
  if (key?.protocol !== 'aether') throw new TypeError('only a pool with an Aether key can change shared state');
  if (authors?.some((author) => key.pubkey.startsWith(author.toLowerCase())) === false) {
    throw new TypeError("the pool's key is not among `authors`, so its changes would not count");
  }
  // Any this many relays include one of the quorum that took the replica's last part.
  const needed = relays.length - quorum + 1;
  if (relaysRead < needed) {
    throw new ConnectionError(
      `only ${relaysRead} of ${relays.length} relays could be read, and a change needs ${needed}: ` +
        "the others may hold this replica's earlier changes",
    );
  }
}

/** Whether a later write that carries the same change may get through. */
function isWorthCarrying(failure: unknown): boolean {
  if (!(failure instanceof QuorumError)) return isPassing(failure);
  return failure.results.every(({ error }) => !error || isPassing(error));
}

export async function openMedium(pool: Pool, type: string, name: string, given?: SharedOptions): Promise<Medium> {
  const [topic, options] = [`${type}/${label(name, `a ${type}'s name`)}`, readOptions(given)];
  const { authors, replica = '', ...patience } = options;
  const filter = { protocols: ['aether'], kinds: [CRDT_KIND], authors, tags: { crdt: [topic] } } as const;
  const view = await StateView.open(checkedPool(pool), [filter], patience);
  return {
    view,
    pubkey: pool.key?.pubkey,
    replica,
    topic,
    checkWritable: () => checkWritable(pool, view, options),
    publish: async (draft, patience) => (await pool.publish(draft, patience)).event,
  };
}

export abstract class Replica<Part> {
  readonly #parameter: string;
  /** Oldest first: the last write that ended unrefused, and those under way. A relay may not have sent them back yet. */
  #written: Written<Part>[] = [];
  #lastTime = 0n;
  readonly #parsed = new WeakMap<EventRecord, Part | undefined>();

  constructor(private readonly medium: Medium) {
    if (!medium?.view) throw new TypeError('shared state comes from `await Counter.open(pool, name)` and the like');
    this.#parameter = `${medium.topic}/${medium.replica}`;
  }

  /** Undefined for what is not a part, which anyone may have published. */
  protected abstract parse(json: unknown): Part | undefined;

  /** `listener` is called after each part that arrives. Returns how to stop listening. */
  onChange(listener: () => void): () => void {
    callback(listener, 'the listener');
    return this.medium.view.onChange(() => listener());
  }

  close(): void {
    this.medium.view.close();
  }

  protected get ownId(): string {
    return `${this.medium.pubkey}/${this.#parameter}`;
  }

  /** By replica, in the same order for everyone. */
  protected get parts(): Map<string, Part> {
    const parts = new Map<string, Part>();
    for (const event of this.medium.view.events) {
      if (!this.#parsed.has(event)) this.#parsed.set(event, this.parse(contentJson(event)));
      const part = this.#parsed.get(event);
      if (part !== undefined) parts.set(`${event.pubkey}/${firstTagValue(event.tags, 'd')}`, part);
    }
    const written = this.#written.at(-1);
    if (written && written.createdAt >= this.#storedTime) parts.set(this.ownId, written.part);
    return new Map([...parts].sort(([a], [b]) => (a < b ? -1 : 1)));
  }

  /** Takes effect here at once. If it is refused it is undone, and if it fails otherwise the next write carries it. */
  protected async write(part: Part, options: Patience | undefined): Promise<void> {
    const patience = readChangeOptions(options);
    this.medium.checkWritable();
    const times = [BigInt(Date.now()) * NS_PER_MS, this.#storedTime + TICK_NS, this.#lastTime + TICK_NS];
    const createdAt = times.reduce((latest, time) => (time > latest ? time : latest));
    const content = JSON.stringify(part);
    const written: Written<Part> = { part: JSON.parse(content), createdAt };
    this.#lastTime = createdAt;
    this.#written.push(written);
    const tags = [
      ['d', this.#parameter],
      ['crdt', this.medium.topic],
    ];
    let stands = true;
    try {
      this.medium.view.apply(await this.medium.publish({ kind: CRDT_KIND, tags, content, createdAt }, patience));
    } catch (error) {
      stands = isWorthCarrying(error);
      throw error;
    } finally {
      this.#written = this.#written.filter((other) => (stands ? other.createdAt >= createdAt : other !== written));
    }
  }

  get #storedTime(): bigint {
    const { view, pubkey } = this.medium;
    return (pubkey === undefined ? undefined : view.get(pubkey, CRDT_KIND, this.#parameter))?.createdAt ?? 0n;
  }
}
