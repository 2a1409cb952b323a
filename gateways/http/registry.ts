import { randomUUID } from 'node:crypto';
import { quoted, RelayError } from '../../src/event/errors.js';
import type { Filter } from '../../src/event/filter/filter.js';
import { parseFilters } from '../../src/event/filter/parse.js';
import { bytesOfFilters } from '../../src/relay/allowance.js';
import type { Limits } from '../../src/relay/limits.js';
import { checkFilters } from '../../src/relay/publishing/admission.js';
import type { Relay } from '../../src/relay/relay.js';
import { AddressTally } from '../../src/transport/address.js';
import { invalidMessage } from '../../src/wire/messages.js';
import type { EventStream } from '../common/sse.js';
import { type HoldBudget, HttpSubscription } from './subscription.js';

export const MAX_IDLE_MS = 10 * 60_000;
const SWEEP_MS = 10_000;
const MAX_HELD_BYTES = 64 * 1024 * 1024;
// A subscription weighs this much, plus its filter values and a tenth of the history that it must remember sending.
const BASE_WEIGHT = 200;
const MAX_WEIGHT = 2_000_000;
const MAX_WEIGHT_PER_ADDRESS = 200_000;
const BYTES_PER_WEIGHT = 128;
/** It has a connection of its own inside the relay. */
const BASE_BYTES = 4096;
const BYTES_PER_SENT_EVENT = 12;

interface Entry {
  readonly subscription: HttpSubscription;
  readonly address: string;
  readonly weight: number;
}

export interface Subscriptions {
  /** Replaces any subscription with this id, and returns the id. */
  create(wantedId: unknown, filterJson: unknown, address: string): string | Promise<string>;
  attach(id: string, stream: EventStream, lastEventId: string | undefined): Response | Promise<Response>;
  delete(id: string): void | Promise<void>;
  handOver?(): Promise<unknown>;
  close(): void;
}

function historyOf(filters: readonly Filter[]): number {
  return filters.reduce((sum, { limit }) => sum + limit, 0);
}

/** What a subscription may hold beside its filters. `keptBytes` are those kept for it elsewhere. */
function bytesBeside(filters: readonly Filter[], keptBytes: number): number {
  return BASE_BYTES + BYTES_PER_SENT_EVENT * historyOf(filters) + 2 * keptBytes;
}

function weightOf(filters: readonly Filter[], keptBytes: number, limits: Limits): number {
  return (
    BASE_WEIGHT +
    checkFilters(filters, limits) +
    filters.length +
    Math.ceil(historyOf(filters) / 10 + keptBytes / BYTES_PER_WEIGHT)
  );
}

/** The subscriptions made over HTTP, bounded in memory and dropped when unused. */
export class Registry implements Subscriptions {
  readonly #entries = new Map<string, Entry>();
  readonly #weightByAddress = new AddressTally();
  #weight = 0;
  readonly #budget: HoldBudget = { left: MAX_HELD_BYTES };
  readonly #sweeper = setInterval(() => this.sweep(), SWEEP_MS).unref();

  /** `dropped` is told of each that ends. */
  constructor(
    private readonly relay: Relay,
    private readonly dropped: (id: string) => void = () => {},
  ) {}

  create(wantedId: unknown, filterJson: unknown, address: string, keptBytes = 0): string {
    const { limits } = this.relay;
    const [id, filters] = [wantedId ?? randomUUID(), parseFilters(filterJson, 'subscription', limits)];
    if (typeof id !== 'string' || id === '' || id.length > limits.maxSubscriptionIdLength) {
      throw invalidMessage(`subscription_id must be a string of 1 to ${limits.maxSubscriptionIdLength} characters`);
    }
    const weight = weightOf(filters, keptBytes, limits);
    const capped = limits.maxConnectionsPerAddress > 0;
    const fromAddress = this.#weightByAddress.of(address) + weight;
    if (this.#weight + weight > MAX_WEIGHT || (capped && fromAddress > MAX_WEIGHT_PER_ADDRESS)) {
      throw new RelayError('rate_limited', 'there are too many subscriptions; delete some', { retryAfterMs: SWEEP_MS });
    }
    this.relay.allowance.check(
      bytesOfFilters(filters) + bytesBeside(filters, keptBytes),
      this.#weightByAddress.of(address) * BYTES_PER_WEIGHT,
    );
    this.adopt(id, filters, address, this.relay.head, keptBytes);
    return id;
  }

  /** Takes on a subscription that was made when the log ended at `head`, whether or not there is room. */
  adopt(id: string, filters: readonly Filter[], address: string, head: number, keptBytes: number): void {
    const subscription = new HttpSubscription(this.relay, id, filters, head, this.#budget);
    subscription.account.change(bytesBeside(filters, keptBytes));
    const weight = weightOf(filters, keptBytes, this.relay.limits);
    if (this.#entries.has(id)) this.delete(id);
    this.#entries.set(id, { subscription, address, weight });
    this.#account(address, weight);
  }

  attach(id: string, stream: EventStream, lastEventId: string | undefined): Response {
    return this.get(id).attach(stream, lastEventId);
  }

  get(id: string): HttpSubscription {
    return this.#entry(id).subscription;
  }

  delete(id: string): void {
    const { subscription, address, weight } = this.#entry(id);
    this.#entries.delete(id);
    this.#account(address, -weight);
    subscription.close();
    this.dropped(id);
  }

  sweep(): void {
    for (const [id, { subscription }] of this.#entries) if (subscription.idleMs() > MAX_IDLE_MS) this.delete(id);
  }

  close(): void {
    clearInterval(this.#sweeper);
  }

  #entry(id: string): Entry {
    const entry = this.#entries.get(id);
    if (!entry) throw new RelayError('subscription_not_found', `there is no subscription ${quoted(id)}`);
    return entry;
  }

  #account(address: string, change: number): void {
    this.#weight += change;
    this.#weightByAddress.add(address, change);
  }
}
