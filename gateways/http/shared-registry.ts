// Makes the subscriptions of several nodes one set, by a record in the log for each.
import { randomUUID } from 'node:crypto';
import { RelayError } from '../../src/event/errors.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { parseJson } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import { firstTagValue } from '../../src/event/rules.js';
import { OWN_KINDS, ownRecord, RecordClock } from '../../src/relay/own-records.js';
import type { Relay } from '../../src/relay/relay.js';
import type { EventStream } from '../common/sse.js';
import { MAX_IDLE_MS, Registry, type Subscriptions } from './registry.js';

/** Keeps a client's act ahead of renewals that this node has not heard of, even if its clock is behind. */
const LEAD_NS = 1000n;

interface Note {
  /** Tells it from an earlier subscription with its id. */
  readonly made: string;
  /** As JSON. */
  readonly filters: string;
  readonly address: string;
  readonly head: number;
  /** Whether its streams begin with stored events. */
  readonly withHistory: boolean;
  /** The one that is open, on whichever node. */
  readonly stream: string | null;
}

export class SharedRegistry implements Subscriptions {
  readonly #local: Registry;
  readonly #notes = new Map<string, Note & { at: bigint }>();
  readonly #clock = new RecordClock();
  /** For each that is open here, how to note that it has closed. */
  readonly #ownStreams = new Map<string, () => Promise<void>>();

  constructor(private readonly relay: Relay) {
    this.#local = new Registry(relay, (id) => this.#notes.delete(id));
    relay.onSubscriptionRecord((record) => this.#apply(record));
  }

  async create(wantedId: unknown, filterJson: unknown, address: string): Promise<string> {
    await this.relay.sync();
    const filters = JSON.stringify(filterJson ?? {}, (_key, value) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    const id = this.#local.create(wantedId, filterJson, address, filters.length);
    const note = { made: randomUUID(), filters, address, head: this.relay.head, withHistory: false, stream: null };
    await this.#write(id, note);
    return id;
  }

  async attach(id: string, stream: EventStream, lastEventId: string | undefined): Promise<Response> {
    const note = await this.#find(id);
    const subscription = this.#local.get(id);
    const resumeAt =
      note.withHistory && lastEventId ? await subscription.placeToResume(stream.peer, lastEventId) : lastEventId;
    const [token, withHistory] = [randomUUID(), note.withHistory || !lastEventId];
    const noted = this.#write(id, { ...note, withHistory, stream: token });
    const update = async (open: boolean): Promise<void> => {
      await noted;
      const latest = this.#notes.get(id);
      // Dated just after the note that it follows, so that whatever a client has done at another node meanwhile wins.
      if (latest?.stream === token) await this.#write(id, { ...latest, stream: open ? token : null }, latest.at + 1n);
    };
    // If this cannot be noted, the record runs out by itself.
    const noteClosed = (): Promise<void> => update(false).catch(() => {});
    this.#ownStreams.set(token, noteClosed);
    const renewal = setInterval(() => update(true).catch(this.relay.report), MAX_IDLE_MS / 2).unref();
    void stream.closed.then(async () => {
      clearInterval(renewal);
      await noteClosed();
      this.#ownStreams.delete(token);
    });
    await noted;
    return subscription.attach(stream, resumeAt);
  }

  async delete(id: string): Promise<void> {
    await this.#find(id);
    await this.#write(id, undefined);
  }

  /** From then on the other nodes hold ephemeral events for the streams that are about to end here. */
  handOver(): Promise<unknown> {
    return Promise.all([...this.#ownStreams.values()].map((noteClosed) => noteClosed()));
  }

  close(): void {
    this.#local.close();
  }

  /** A node that started later has not seen the record go by. */
  async #find(id: string): Promise<Note> {
    const { relay } = this;
    await relay.sync();
    if (!this.#notes.has(id) && id.length <= relay.limits.maxSubscriptionIdLength) {
      const record = await relay.subscriptionRecord(id);
      if (record) this.#apply(record);
    }
    this.#local.get(id);
    return this.#notes.get(id) as Note;
  }

  async #write(id: string, note: Note | undefined, at = this.#clock.next(this.relay.now()) + LEAD_NS): Promise<void> {
    const now = this.relay.now();
    const content = note ? JSON.stringify({ ...note, at: undefined }) : '';
    await this.relay.commit([
      ownRecord(OWN_KINDS.subscription, id, at, content, [
        ['expiration', String(Math.ceil((now + MAX_IDLE_MS) / 1000))],
      ]),
    ]);
  }

  #apply(record: EventRecord): void {
    const id = firstTagValue(record.tags, 'd') ?? '';
    const before = this.#notes.get(id);
    this.#clock.saw(record);
    if (before && before.at >= record.createdAt) return;
    if (record.content.length === 0) {
      if (before) this.#local.delete(id);
      return;
    }
    const note = parseJson(record.content) as Note;
    if (before?.made !== note.made) {
      const filters = parseFilters(parseJson(note.filters), 'subscription', this.relay.limits);
      this.#local.adopt(id, filters, note.address, note.head, note.filters.length);
    }
    this.#notes.set(id, { ...note, at: record.createdAt });
    const isElsewhere = note.stream !== null && !this.#ownStreams.has(note.stream);
    this.#local
      .get(id)
      .streamsElsewhere(
        isElsewhere ? new RelayError('blocked', 'another stream has taken over this subscription') : undefined,
      );
  }
}
