// Who is in a room just now.
import { shareClass } from '../../event/across-copies.js';
import { encodeUtf8 } from '../../event/bytes/platform.js';
import { RelayError } from '../../event/errors.js';
import { contentJson } from '../../event/json/content.js';
import { type EventRecord, newestFirst } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { warnOnce } from '../../files/warn-once.js';
import { exactJson } from '../input/content.js';
import { publicKey } from '../input/keys.js';
import { checkIsNotOptions, optionReader } from '../input/options.js';
import { callback, label, listOf } from '../input/values.js';
import { PATIENCE, type Patience, patiently } from '../patience.js';
import type { PoolSubscription } from '../pool/merged.js';
import { checkedPool, type Pool } from '../pool/pool.js';
import { Announcer, PRESENCE_KIND } from './announcer.js';
import { keyOf, tagOf } from './exchange.js';

export interface Attendee<Details = unknown> {
  readonly pubkey: string;
  /** Tells apart the processes that share a key. */
  readonly instance: string;
  /** Signed by `pubkey`, and otherwise unchecked. */
  readonly details: Details;
}

export interface PresenceOptions extends Patience {
  /** The keys that count. Without it, anyone who can publish can be in the room. */
  readonly authors?: readonly string[] | undefined;
}

type Change = 'join' | 'update' | 'leave';
type Listener<Details> = (attendee: Attendee<Details>) => void;

const MAX_DETAILS_BYTES = 16 * 1024;
const MAX_ATTENDEES = 20_000;
const MAX_RELAYS_EACH = 32;
const EXPIRY_CHECK_MS = 1000;

const OPTIONS = { ...PATIENCE, authors: listOf(publicKey) };
const readOptions = optionReader<PresenceOptions>('Presence', OPTIONS, { guarded: ['authors'] });

function detailsText(details: unknown): string {
  const text = exactJson(details, 'details');
  if (encodeUtf8(text).length <= MAX_DETAILS_BYTES) return text;
  throw new RangeError(`details may take at most ${MAX_DETAILS_BYTES} bytes of JSON`);
}

/** A process has a record at each of its relays, and is here while any of them says so. */
interface Entry<Details> {
  readonly records: Map<string, EventRecord>;
  shown?: { attendee: Attendee<Details>; text: string } | undefined;
}

export class Presence<Details = unknown> {
  /** Why it is no longer kept current, if the relays have refused it. */
  error: Error | undefined;
  /** By `pubkey/instance`. */
  readonly #entries = new Map<string, Entry<Details>>();
  readonly #listeners: Record<Change, Set<Listener<Details>>> = {
    join: new Set(),
    update: new Set(),
    leave: new Set(),
  };
  readonly #expiring: ReturnType<typeof setInterval>;
  #announcer: Announcer | undefined;
  #isClosed = false;

  private constructor(
    private readonly pool: Pool,
    private readonly subscription: PoolSubscription,
  ) {
    if (!subscription?.close) throw new TypeError('a Presence comes from await Presence.join or Presence.watch');
    this.#expiring = setInterval(() => this.#expire(), EXPIRY_CHECK_MS);
    const follow = async (): Promise<void> => {
      for await (const event of subscription) this.#apply(event);
    };
    follow()
      .catch(this.#failed)
      .finally(() => this.close());
  }

  /** Resolves once it knows who is there, without being seen there itself. */
  static async watch<Details = unknown>(pool: Pool, room: string, given?: PresenceOptions): Promise<Presence<Details>> {
    const { authors, ...patience } = readOptions(given);
    const deadline = checkedPool(pool).deadline(patience);
    const filter = { kinds: [PRESENCE_KIND], authors, tags: { room: [label(room, 'the room')] } };
    const presence = new Presence<Details>(pool, await pool.subscribe(filter, { ...deadline, everything: true }));
    await patiently(presence.subscription.caughtUp, deadline, () => presence.close());
    return presence;
  }

  /** The same, and this process is in the room, with any JSON as its details, until it leaves or dies. */
  static async join<Details = unknown>(
    pool: Pool,
    room: string,
    details?: Details,
    given?: PresenceOptions,
  ): Promise<Presence<Details>> {
    if (given === undefined) checkIsNotOptions(details, OPTIONS, "a member's details");
    const [{ authors, ...patience }, text] = [readOptions(given), detailsText(details ?? null)];
    if (authors?.includes(keyOf(pool, 'being present needs').pubkey) === false)
      throw new TypeError("the pool's key is not among authors");
    const deadline = pool.deadline(patience);
    const presence = await Presence.watch<Details>(pool, room, { authors, ...deadline });
    try {
      const announcer = new Announcer(pool, label(room, 'the room'), text, (event) => presence.#apply(event));
      presence.#announcer = announcer;
      if (presence.#isClosed) announcer.close();
      announcer.attendance.over.catch(presence.#failed);
      pool.services.add(presence.leave);
      await pool.explained(patiently(announcer.attendance.ready, deadline));
      return presence;
    } catch (error) {
      presence.close();
      throw error;
    }
  }

  get members(): Attendee<Details>[] {
    return [...this.#entries.values()].flatMap(({ shown }) => shown?.attendee ?? []);
  }

  /** This process's own, if it has joined. */
  get instance(): string | undefined {
    return this.#announcer?.instance;
  }

  /** Each of these returns how to stop listening. */
  onJoin(listener: Listener<Details>): () => void {
    return this.#on('join', listener);
  }

  onUpdate(listener: Listener<Details>): () => void {
    return this.#on('update', listener);
  }

  onLeave(listener: Listener<Details>): () => void {
    return this.#on('leave', listener);
  }

  async update(details: Details): Promise<void> {
    if (!this.#announcer || this.#isClosed)
      throw new TypeError('only a Presence that has joined, and not left, has details');
    await this.#announcer.update(detailsText(details ?? null));
  }

  /** Resolves once the relays know. */
  readonly leave = async (): Promise<void> => {
    this.#isClosed = true;
    await this.#announcer?.leave();
    this.close();
  };

  close(): void {
    this.#isClosed = true;
    this.#announcer?.close();
    this.subscription.close();
    clearInterval(this.#expiring);
    this.pool.services.delete(this.leave);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.leave();
  }

  readonly #failed = (error: Error): void => {
    this.error = error;
    if (error instanceof RelayError || error instanceof RangeError)
      warnOnce(`a Presence is not current: ${error.message}`);
  };

  #on(change: Change, listener: Listener<Details>): () => void {
    this.#listeners[change].add(callback(listener, 'the listener'));
    return () => this.#listeners[change].delete(listener);
  }

  #apply(event: EventRecord): void {
    const [instance = '', relay = ''] = (firstTagValue(event.tags, 'd') ?? '').split('/');
    const name = `${event.pubkey}/${instance}`;
    // One that never expires would stay for ever if its author died.
    if (event.expiresAt === 0 || event.content.length > MAX_DETAILS_BYTES) return;
    if (!this.#entries.has(name) && this.#entries.size >= MAX_ATTENDEES) {
      this.#failed(new RangeError(`the room has more than ${MAX_ATTENDEES} members, and the rest are not shown`));
      return;
    }
    const entry = this.#entries.get(name) ?? { records: new Map() };
    const known = entry.records.get(relay);
    if (known ? newestFirst(known, event) <= 0 : entry.records.size >= MAX_RELAYS_EACH) return;
    entry.records.set(relay, event);
    this.#entries.set(name, entry);
    this.#judge(name, entry);
  }

  #expire(): void {
    const now = Date.now();
    for (const [name, entry] of this.#entries) {
      for (const record of entry.records.values()) if (record.isExpired(now)) this.#judge(name, entry);
    }
  }

  #judge(name: string, entry: Entry<Details>): void {
    const { records, shown } = entry;
    for (const [relay, record] of records) if (record.isExpired(Date.now())) records.delete(relay);
    if (records.size === 0) this.#entries.delete(name);
    const [here] = [...records.values()].filter((record) => !tagOf(record, 'left')).sort(newestFirst);
    if (here?.text === shown?.text) return;
    const [pubkey = '', instance = ''] = name.split('/');
    entry.shown = here && { text: here.text, attendee: { pubkey, instance, details: contentJson(here) as Details } };
    const { attendee } = (entry.shown ?? shown) as { attendee: Attendee<Details> };
    // Apart, so that one that throws is reported like any other fault of the program's, and stops nothing here.
    for (const listener of this.#listeners[!here ? 'leave' : shown ? 'update' : 'join'])
      queueMicrotask(() => listener(attendee));
  }
}
shareClass(Presence, 'Presence');
