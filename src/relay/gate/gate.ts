import { mayBeCopy } from '../../event/copies.js';
import type { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS, type Protocol } from '../../event/rules.js';
import type { Client, Policy } from '../policy.js';
import type { Store } from '../store.js';
import { nostrPrivacy, ownRecordPrivacy } from './built-in.js';
import { Lineage, type Sources } from './lineage.js';

/** The one place that says whether a reader, or an exit, may have an event. A copy passes only if its sources do. */
export class Gate {
  readonly policies: Policy[];
  readonly lineage: Lineage;
  readonly #sources = new WeakMap<EventRecord, Sources>();
  /** An event goes to all its subscribers in a row. */
  #lastOriginal: EventRecord | undefined;

  constructor(store: Store, now: () => number, privateKinds: ReadonlySet<number>) {
    this.policies = [nostrPrivacy(privateKinds), ownRecordPrivacy];
    this.lineage = new Lineage(store, now);
  }

  /** Looks up what the copies among these events were made from. Until that is done, `mayRead` withholds them. */
  trace(events: readonly EventRecord[]): Promise<void> | undefined {
    const copies = events.filter(mayBeCopy);
    if (copies.length === 0) return undefined;
    return this.lineage.sourcesOf(copies).then((found) => {
      for (const [copy, sources] of found) this.#sources.set(copy, sources);
    });
  }

  mayRead(event: EventRecord, client: Client): boolean {
    if (!this.#passes(event, client, false)) return false;
    if (event === this.#lastOriginal || !mayBeCopy(event)) {
      this.#lastOriginal = event;
      return true;
    }
    const sources = this.#sources.get(event) ?? 'gone';
    return sources !== 'gone' && sources.every((source) => this.#passes(source, client, true));
  }

  /** Why the client may read nothing at all, if that is so. */
  readerRefusal(client: Client): RelayError | undefined {
    for (const policy of this.policies) {
      const refusal = policy.refusesReader?.(client);
      if (refusal) return refusal;
    }
    return undefined;
  }

  /** For an event that is withheld: whether the client may learn that. That a private message exists is private too. */
  admitsOmission(event: EventRecord, client: Client): boolean {
    const sources = this.#sources.get(event) ?? [];
    for (const each of [event, ...(sources === 'gone' ? [] : sources)]) {
      const policy = this.policies.find((policy) => policy.mayRead?.(each, client, each !== event) === false);
      if (policy) return policy.admitsOmission?.(each) ?? false;
    }
    return false;
  }

  /** Of each protocol, the kinds of which a policy may withhold an event just now. Copies come on top of these. */
  guardedKinds(except?: Policy): Record<Protocol, number[] | 'all'> {
    const watching = this.policies.filter((policy) => policy.mayRead && policy !== except);
    const kindsOf = (protocol: Protocol): number[] | 'all' => {
      const lists = watching.map(({ guards }) => (guards ? (guards[protocol] ?? []) : 'all'));
      return lists.includes('all') ? 'all' : (lists.flat() as number[]);
    };
    return Object.fromEntries(PROTOCOLS.map((protocol) => [protocol, kindsOf(protocol)])) as never;
  }

  get readRef(): string {
    return this.policies.map(({ readRef = '' }) => readRef).join('');
  }

  withdraws(event: EventRecord): boolean {
    return this.policies.some((policy) => policy.withdraws?.(event));
  }

  #passes(event: EventRecord, client: Client, isSource: boolean): boolean {
    for (const policy of this.policies) if (policy.mayRead && !policy.mayRead(event, client, isSource)) return false;
    return true;
  }
}
