// Rules and carriers together: what becomes of an event that is published or sent out.
import { didOfSigner, isOfKind, signCarrierEvent, signProtocolEvent } from '../carrier/events.js';
import { CARRIER_KIND, PROTOCOL_KIND } from '../event/aether/carrier-kinds.js';
import type { EventRecord } from '../event/record.js';
import type { Signer } from '../event/sign.js';
import { queryPages, type Store } from '../relay/store.js';
import { Protocols } from './protocols.js';
import { reduce } from './reduce.js';
import { ALLOWED, type Case, type Ruleset, type Verdict } from './ruleset.js';
import { tenantOf } from './tenants.js';
import { UNMETERED } from './waivers.js';

export interface Passage {
  readonly verdict: Verdict;
  /** What goes on in the event's place: a reduced copy, after its protocol if that is a new one. */
  readonly copies?: readonly EventRecord[];
}

export class Inspector {
  readonly protocols: Protocols = new Protocols();

  constructor(
    public rules: Ruleset,
    private readonly carriers: boolean,
    private readonly signer: Signer,
  ) {}

  /** For an event that is stored. */
  learn(event: EventRecord): void {
    if (this.carriers && isOfKind(event, PROTOCOL_KIND)) this.protocols.addIfSound(event);
  }

  /** In the order stored, in which a protocol comes after its previous version. */
  async learnAll(store: Pick<Store, 'query'>, head: number): Promise<void> {
    const filter = { protocols: ['aether' as const], kinds: new Set([PROTOCOL_KIND]), limit: Infinity };
    const published: EventRecord[] = [];
    for await (const page of this.carriers ? queryPages(store, { filter, limit: 100, upTo: head, now: 0 }) : [])
      published.push(...page);
    for (const event of published.sort((a, b) => a.seq - b.seq)) this.learn(event);
  }

  /** Throws a RelayError for a carrier or protocol that is not sound. Only a carrier needs a rule to be let out. */
  pass(stage: 'publish' | 'egress', given: Case): Passage {
    const { rules, carriers, protocols, signer } = this;
    const { event } = given;
    const typed = carriers && isOfKind(event, CARRIER_KIND) ? protocols.open(event) : undefined;
    const protocol =
      carriers && stage === 'publish' && isOfKind(event, PROTOCOL_KIND) ? protocols.read(event) : undefined;
    const message =
      carriers && stage === 'publish' && !given.waived?.has('deny')
        ? rules.tenantFault(given, [event.pubkey])
        : undefined;
    if (message) return { verdict: { action: 'deny', message } };
    const isGuarded = stage === 'egress' && (typed !== undefined || tenantOf(event) !== undefined);
    const verdict = rules.decide(
      stage,
      typed ? { ...given, carrier: typed.carrier } : given,
      isGuarded ? 'deny' : 'allow',
    );
    if (verdict.action !== 'allow') return { verdict };
    // Not only once it is stored, since its first carrier may be right behind it.
    if (protocol) protocols.add(protocol);
    const copy = typed && reduce(typed, verdict.reductions, didOfSigner(signer), rules.ref);
    if (!copy) return { verdict };
    const newProtocol = copy.protocol === typed.protocol ? [] : [signProtocolEvent(signer, copy.protocol)];
    return { verdict, copies: [...newProtocol, signCarrierEvent(signer, copy.carrier)] };
  }

  /** A tenant's boundary holds before any rule. */
  read(given: Case): Verdict {
    const message = this.rules.tenantFault(given, given.client.pubkeys);
    if (message) return { action: 'deny', message };
    const verdict = this.rules.guards('read') ? this.rules.decide('read', given) : ALLOWED;
    const { destination } = given.client;
    // An exit is refused what a rule keeps here. Its rates, and a carrier's need of a rule, wait until it is sent.
    const isExit = verdict.action === 'allow' && destination !== undefined;
    return isExit ? this.rules.decide('egress', { ...given, destination, waived: UNMETERED }) : verdict;
  }
}
