// NIP-62. That a request named this relay is kept as a record of the relay's own, since its address may change.
import { setTimeout as sleep } from 'node:timers/promises';
import { isOwnRecord } from '../../event/aether/own-records.js';
import { isRemovalRequest, NOSTR_GIFT_WRAP_KIND, NOSTR_VANISH_KIND } from '../../event/deletion.js';
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { backstageOf } from '../../relay/backstage.js';
import { storedMatches } from '../../relay/gate/links.js';
import { OWN_KINDS, ownRecord, ownRecordsOf } from '../../relay/own-records.js';
import { type Client, IMPORT_DOOR, type Policy, type Ruling } from '../../relay/policy.js';
import type { Relay } from '../../relay/relay.js';
import { placeOf } from '../../transport/address.js';
import { Eraser } from './eraser.js';
import { leaversOf, mirroredAuthorOf, targetsOf } from './traces.js';

const EVERYWHERE = 'ALL_RELAYS';
const MAX_KEYS = 1_000_000;
/** How long the answer waits for the events to leave the store. They are withheld from the start. */
const ANSWER_WITHIN_MS = 2000;
/** Of the gift wraps whose copies one deletion takes with it. The store deletes the other wraps by itself. */
const MAX_WRAP_BYTES = 8 * 1024 * 1024;
const GIFT_WRAPS: ReadonlySet<number> = new Set([NOSTR_GIFT_WRAP_KIND]);

function recordOf({ id, pubkey, createdAt }: EventRecord): EventRecord {
  return ownRecord(OWN_KINDS.vanished, pubkey, createdAt, '', [['request', id]]);
}

export class Departures {
  /** For each key, the time up to which it has vanished. */
  readonly #until = new Map<string, bigint>();
  readonly #places = new Set<string | undefined>();

  private constructor(
    private readonly relay: Relay,
    readonly eraser: Eraser,
    private readonly onMisaddressed: (request: EventRecord) => void,
  ) {}

  /** Must be called before any client can publish, and before a policy that could hold an event for review. */
  static async start(relay: Relay, onMisaddressed: (request: EventRecord) => void): Promise<Departures> {
    const departures = new Departures(relay, await Eraser.of(relay), onMisaddressed);
    const [{ store, onStored }, { eraser }] = [backstageOf(relay), departures];
    let isLoaded = false;
    relay.addPolicy(departures.#keepingOut());
    onStored((event) => {
      if (departures.#note(event) && isLoaded) void eraser.run();
    });
    for await (const record of storedMatches(store, ownRecordsOf(OWN_KINDS.vanished), 0, Infinity))
      departures.#note(record);
    isLoaded = true;
    void eraser.run();
    return departures;
  }

  /** Acts on requests, and so must come after every policy that could refuse one. */
  readonly takingRequests: Policy = {
    review: (event, client) => (isRemovalRequest(event) ? this.#take(event, client) : undefined),
  };

  /** Takes these URLs for its own, and acts on the stored requests that name them, as an import may have brought. */
  async answerTo(urls: readonly string[]): Promise<void> {
    for (const url of urls) this.#places.add(placeOf(url));
    this.#places.delete(undefined);
    const requests = { protocols: ['nostr'] as const, kinds: new Set([NOSTR_VANISH_KIND]) };
    for await (const request of storedMatches(backstageOf(this.relay).store, requests, 0, Infinity)) {
      const isNew = !this.#isGone(request.pubkey, request) && this.#hasRoomFor(request);
      if (isNew && this.#namesThisRelay(request)) await this.relay.commit([recordOf(request)]);
    }
  }

  /** Whether the event asks this relay to forget a key that it has not been asked to forget before. */
  isFirstRequest(event: EventRecord): boolean {
    return this.#namesThisRelay(event) && !this.#until.has(event.pubkey);
  }

  isForOthers(request: EventRecord): boolean {
    return request.kind === NOSTR_VANISH_KIND && !this.#namesThisRelay(request);
  }

  #namesThisRelay({ kind, tags }: EventRecord): boolean {
    const isOurs = (url: string | undefined): boolean => url === EVERYWHERE || this.#places.has(placeOf(url));
    return kind === NOSTR_VANISH_KIND && tags.some(([key, url]) => key === 'relay' && isOurs(url));
  }

  #hasRoomFor({ pubkey }: EventRecord): boolean {
    return this.#until.size < MAX_KEYS || this.#until.has(pubkey);
  }

  #isGone(key: string | undefined, { createdAt }: EventRecord): boolean {
    return key !== undefined && createdAt <= (this.#until.get(key) ?? -1n);
  }

  /** The vanished key that takes this event with it, if there is one. */
  #leaverOf(event: EventRecord): string | undefined {
    if (this.#until.size === 0) return undefined;
    return [...leaversOf(event), mirroredAuthorOf(event)].find((key) => this.#isGone(key, event));
  }

  #keepingOut(): Policy {
    const { eraser } = this;
    return {
      review: (event) =>
        this.#leaverOf(event) === undefined
          ? undefined
          : new RelayError('blocked', 'a request to vanish covers this event', { reason: 'deleted' }),
      // Once they are erased, only a mirror's absent original can be covered, and copies are always judged.
      get guards() {
        return eraser.hasWork ? { nostr: 'all' as const } : {};
      },
      mayRead: (event) => this.#until.size === 0 || !leaversOf(event).some((key) => this.#isGone(key, event)),
    };
  }

  /** Returns whether the eraser has got work by it. */
  #note(event: EventRecord): boolean {
    if (event.kind === OWN_KINDS.vanished && isOwnRecord(event)) {
      const key = firstTagValue(event.tags, 'd') ?? '';
      if (this.#isGone(key, event)) return false;
      this.#until.set(key, event.createdAt);
      if (event.seq > this.eraser.doneThrough) this.eraser.add(key, event.createdAt, event.seq);
      return true;
    }
    // It had passed its review when the request was stored.
    const key = this.#leaverOf(event);
    if (key !== undefined) this.eraser.add(key, this.#until.get(key) as bigint);
    return key !== undefined;
  }

  #take(request: EventRecord, { door }: Client): Ruling | Promise<Ruling> {
    if (request.kind !== NOSTR_VANISH_KIND) return door === IMPORT_DOOR ? undefined : this.#takeDeletion(request);
    if (!this.#namesThisRelay(request)) return void this.onMisaddressed(request);
    if (!this.#hasRoomFor(request)) return new RelayError('too_large', `a relay remembers ${MAX_KEYS} vanished keys`);
    const after = (): Promise<unknown> =>
      Promise.race([this.eraser.run(), sleep(ANSWER_WITHIN_MS, undefined, { ref: false })]);
    return { events: [recordOf(request), request], after };
  }

  /** A mirror names a gift wrap's author and not its recipient, so it can be found only while the wrap is here. */
  async #takeDeletion(request: EventRecord): Promise<Ruling> {
    const wraps: EventRecord[] = [];
    let bytes = 0;
    for await (const wrap of targetsOf(backstageOf(this.relay).store, request, GIFT_WRAPS)) {
      wraps.push(wrap);
      bytes += wrap.size;
      if (bytes > MAX_WRAP_BYTES) break;
    }
    return wraps.length > 0 ? { events: [request], before: () => this.relay.remove(wraps, 'for good') } : undefined;
  }
}
