// Finding and moving the events in which this relay and a Nostr relay differ.
import { messageOf, RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import { parseEvent } from '../../event/json/parse.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { type Differences, ItemSet, openingMessage, reconcile } from '../../wire/negentropy.js';
import type { Border } from './border.js';
import { Intake } from './intake.js';
import { NostrRemote, nostrFilterOf } from './nostr-remote.js';
import { deliver } from './remote.js';

/** Within what common relays allow a request. */
const IDS_AT_ONCE = 100;
const PAGE_EVENTS = 500;
const MAX_ITEMS = 1_000_000;
/** A message settles over a thousand ids, so an honest relay needs far fewer. */
const MAX_ROUNDS = 20_000;

export type Direction = 'up' | 'down' | 'both';

export interface SyncReport {
  /** How many events only that relay had, and only this one. */
  readonly missingHere: number;
  readonly missingThere: number;
  readonly received: number;
  readonly sent: number;
  readonly bytes: number;
}

export class NostrSession {
  received = 0;
  readonly #intake: Intake;

  private constructor(
    private readonly border: Border,
    readonly remote: NostrRemote,
    private readonly signal: AbortSignal,
  ) {
    this.#intake = new Intake(border, remote.channel, (error) => remote.close(error));
    remote.isHeldBack = () => this.#intake.isPaused;
    void remote.closed.then(() => this.#intake.close());
  }

  /** The connection ends with `work`, or with the signal. */
  static async run<Result>(
    border: Border,
    signal: AbortSignal,
    work: (session: NostrSession) => Promise<Result>,
  ): Promise<Result> {
    const remote = await NostrRemote.open(border, signal);
    const stop = (): void => remote.close(signal.reason);
    signal.addEventListener('abort', stop);
    let session: NostrSession | undefined;
    try {
      signal.throwIfAborted();
      session = new NostrSession(border, remote, signal);
      return await work(session);
    } finally {
      signal.removeEventListener('abort', stop);
      remote.close();
      if (session) session.#intake.close();
    }
  }

  /** Resolves once it is stored or refused. */
  bringIn(json: unknown, seen: (event: EventRecord) => void = () => {}): Promise<void> {
    const { border } = this;
    let event: EventRecord;
    try {
      event = parseEvent('nostr', json);
    } catch (error) {
      border.home.refused(border.url, 'here', messageOf(error));
      return Promise.resolve();
    }
    seen(event);
    const storing = this.#intake.bringIn(event).then((isNew) => {
      if (isNew) this.received++;
    });
    storing.catch((error: Error) => this.remote.close(error));
    return storing;
  }

  /** Rejects with a RelayError if either side cannot reconcile this filter. */
  async differences(filter: Filter): Promise<Differences> {
    const found: Differences = { have: new Set(), need: new Set(), compared: 0 };
    let [count, rounds] = [0, 0];
    const items = await ItemSet.of(this.#intake.peer.query([filter]), (more) => {
      count += more;
      if (count > MAX_ITEMS)
        throw new RelayError('too_large', `over ${MAX_ITEMS} events here match; narrow the filter by time`);
    });
    await this.remote.reconcile(nostrFilterOf(filter), openingMessage(items), (message) => {
      const answer = reconcile(items, message, found);
      if (found.need.size > MAX_ITEMS || ++rounds > MAX_ROUNDS)
        throw new RelayError('too_large', 'the two relays differ by too much; narrow the filter by time');
      return answer.length > 1 ? answer : undefined;
    });
    return found;
  }

  async download(ids: Iterable<string>): Promise<void> {
    for (const left = [...ids]; left.length > 0; ) {
      const wanted = new Set(left.splice(-IDS_AT_ONCE));
      // A relay may send fewer at a time than it was asked for.
      for (let before = Infinity; wanted.size > 0 && wanted.size < before; ) {
        before = wanted.size;
        await this.#page({ ids: [...wanted], limit: wanted.size }, ({ id }) => wanted.delete(id));
      }
    }
  }

  /** Returns how many the relay took. */
  async upload(ids: Iterable<string>): Promise<number> {
    const { border, remote, signal } = this;
    let sent = 0;
    for (const left = [...ids]; left.length > 0; ) {
      for await (const page of this.#intake.peer.query([
        { protocols: ['nostr'], ids: new Set(left.splice(-IDS_AT_ONCE)), limit: IDS_AT_ONCE },
      ])) {
        const taken = await Promise.all(
          page
            .flatMap((event) => border.letOut(this.#intake.peer, event))
            .map((event) => deliver(border, remote, event, { signal, givesUp: true })),
        );
        sent += taken.filter(Boolean).length;
      }
    }
    return sent;
  }

  /** For a relay without NIP-77: backwards by time, down to `since` in seconds. */
  async downloadSince(filter: Filter, since: number): Promise<void> {
    const json = nostrFilterOf(filter);
    const floor = Math.max(since, (json.since as number | undefined) ?? 0);
    for (let until = (json.until as number | undefined) ?? Math.ceil(Date.now() / 1000) + 3600; until >= floor; ) {
      let oldest = Infinity;
      await this.#page({ ...json, since: floor, until, limit: PAGE_EVENTS }, ({ createdAt }) => {
        oldest = Math.min(oldest, nsToSeconds(createdAt));
      });
      if (oldest > until) return;
      // The page may have ended within its oldest second, so the next begins there, unless that was all that it held.
      until = oldest < until ? oldest : until - 1;
    }
  }

  async #page(filter: Record<string, unknown>, seen: (event: EventRecord) => void): Promise<void> {
    let storing: Promise<unknown> = Promise.resolve();
    await this.remote.request(filter, (json) => {
      storing = Promise.all([storing, this.bringIn(json, seen)]).then(() => {});
      storing.catch(() => {});
    });
    await storing;
  }
}

/** `aether sync`. With no direction it only counts. */
export function syncOnce(border: Border, direction: Direction | 'none', signal: AbortSignal): Promise<SyncReport> {
  return NostrSession.run(border, signal, async (session) => {
    let [missingHere, missingThere, sent] = [0, 0, 0];
    for (const filter of border.filters) {
      const { have, need } = await session.differences(filter);
      [missingHere, missingThere] = [missingHere + need.size, missingThere + have.size];
      if (direction === 'down' || direction === 'both') await session.download(need);
      if (direction === 'up' || direction === 'both') sent += await session.upload(have);
    }
    return { missingHere, missingThere, received: session.received, sent, bytes: session.remote.bytes };
  });
}
