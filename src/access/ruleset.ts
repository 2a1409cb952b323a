// Decides on one event. It is the same for a relay's doors and a graph's edges, and knows of neither.
import { type Carrier, signersOf } from '../carrier/carrier.js';
import { isOfKind } from '../carrier/events.js';
import { parsed, refOf } from '../carrier/refs.js';
import { CARRIER_KIND } from '../event/aether/carrier-kinds.js';
import { messageOf, quoted, RelayError } from '../event/errors.js';
import { pubkeyOf } from '../files/typed-keys.js';
import { type Client, readingRefusal } from '../relay/policy.js';
import { RateLimiter } from '../relay/publishing/rate-limiter.js';
import { addressGroup } from '../transport/address.js';
import { type Condition, compileCondition, Facts, type Subject } from './conditions.js';
import { type LimitKey, type Reduction, type RuleText, ruleFileSchema, STAGES, type Stage } from './rule-file.js';
import { tenantOf } from './tenants.js';
import type { Waiver } from './waivers.js';

export type Verdict =
  | { readonly action: 'allow'; readonly rule?: string; readonly reductions: readonly Reduction[] }
  | {
      readonly action: 'deny' | 'quarantine' | 'limit';
      readonly rule?: string;
      readonly message: string;
      readonly retryAfterMs?: number;
    };

export interface Case extends Subject {
  /** The event's carrier, verified. Reading does without. */
  readonly carrier?: Carrier | undefined;
  readonly waived?: Waiver | undefined;
  /** Collects how to give back what limits have counted. */
  readonly refunds?: (() => void)[];
}

export interface RulesetOptions {
  /** Whether what is published may be looked into. */
  readonly carriers: boolean;
  /** The stages of a rule that names none. */
  readonly usualStages?: readonly Stage[];
  /** The rules that these replace. A limit that is unchanged keeps what it has counted. */
  readonly previous?: Ruleset | undefined;
  /** Told of a condition that could not be evaluated. */
  readonly onFault?: (rule: string, fault: string) => void;
}

type Rule = RuleText & { readonly condition: Condition | undefined };

export const ALLOWED: Verdict = { action: 'allow', reductions: [] };
const CARRIER_ACTIONS: readonly string[] = ['require_signatures', 'redact', 'downgrade'];

function limitValue(key: LimitKey, { event, client, carrier }: Case): unknown {
  if (key === 'author') return event.pubkey;
  if (key === 'identity') return client.pubkeys.values().next().value ?? event.pubkey;
  if (key === 'emitter') return carrier ? pubkeyOf(carrier.provenance.emitter.id) : event.pubkey;
  if (key === 'address') return addressGroup(client.address ?? '');
  if (key === 'door') return client.door;
  if (key === 'kind') return event.kind;
  return key === 'protocol' ? (carrier?.protocol_ref ?? event.protocol) : carrier?.policy_context[key];
}

export class Ruleset {
  readonly ref: string;
  /** The same for any two files that let the same be read. */
  readonly readRef: string;
  readonly size: number;
  readonly #byStage: Record<Stage, Rule[]> = { publish: [], read: [], egress: [] };
  readonly #limiters = new Map<string, RateLimiter>();
  readonly #members: ReadonlyMap<string, ReadonlySet<string>>;
  readonly #carriers: boolean;
  readonly #onFault: RulesetOptions['onFault'];

  /** Throws one line that names the rule and the field at fault. */
  constructor(file: unknown, { carriers, usualStages = ['publish'], previous, onFault }: RulesetOptions) {
    const { rules, tenants } = parsed(ruleFileSchema, file, '');
    [this.ref, this.size, this.#carriers, this.#onFault] = [refOf(file), rules.length, carriers, onFault];
    const forReading = rules.filter(({ on = usualStages }) => on.includes('read'));
    this.readRef = refOf([carriers, tenants, forReading.map(({ when = '', action }) => [when, action])]);
    this.#members = new Map(Object.entries(tenants).map(([tenant, keys]) => [tenant, new Set(keys)]));
    rules.forEach((rule, i) => {
      const { name, action, when, on = usualStages } = rule;
      try {
        if (rules.findIndex((other) => other.name === name) < i) throw new Error('another rule has its name');
        if (!carriers && CARRIER_ACTIONS.includes(action)) throw new Error(`${action} needs carriers to be turned on`);
        if (on.includes('read') && action !== 'allow' && action !== 'deny')
          throw new Error('a read can only be allowed or denied');
        const condition = when === undefined ? undefined : compileCondition(when);
        for (const stage of STAGES) if (on.includes(stage)) this.#byStage[stage].push({ ...rule, condition });
      } catch (error) {
        throw new Error(`rule ${quoted(name)}: ${messageOf(error)}`);
      }
      if (rule.action !== 'limit') return;
      const [earlier, { count, periodMs }] = [previous ? previous.#limiters.get(name) : undefined, rule.rate];
      this.#limiters.set(
        name,
        earlier?.count === count && earlier.periodMs === periodMs ? earlier : new RateLimiter(count, periodMs),
      );
    });
  }

  /** Whether a rule could refuse anything at this stage. */
  guards(stage: Stage): boolean {
    return stage === 'publish'
      ? this.#carriers || this.#byStage.publish.length > 0
      : this.#byStage[stage].some(({ action }) => action !== 'allow');
  }

  /** Whether a rule turns events away for what they are or who sends them, and not only for their rate. */
  get restrictsWrites(): boolean {
    return this.#byStage.publish.some(({ action }) => ['deny', 'quarantine', 'require_signatures'].includes(action));
  }

  /** Why the client may read nothing: a rule denies it whatever the event, and none before that could allow one. */
  readerRefusal(client: Client, now: number): RelayError | undefined {
    const facts = new Facts({ client, now }, false, this.#tenantsOf);
    for (const { name, action, condition, message } of this.#byStage.read) {
      facts.used.event = false;
      let applies: boolean | undefined;
      try {
        applies = condition?.(facts) ?? true;
      } catch {
        // It is judged for each event, where a fault is logged.
      }
      if (facts.used.event) applies = undefined;
      if (action === 'allow' && applies !== false) return undefined;
      if (!applies) continue;
      const text = message ?? `reading is denied by the rule ${quoted(name)}`;
      return facts.used.keys ? readingRefusal(client, text) : new RelayError('blocked', text, { reason: 'restricted' });
    }
    return undefined;
  }

  /** Why an event of a tenant is closed to those who hold these keys, if it is. */
  tenantFault({ event }: Subject, keys: Iterable<string>): string | undefined {
    const tenant = tenantOf(event);
    return tenant === undefined || this.#tenantsOf(keys).includes(tenant)
      ? undefined
      : `only members of ${quoted(tenant)} may do that`;
  }

  /** Goes through the rules in order, until one allows or refuses. If none does, `otherwise` holds. */
  decide(stage: Stage, given: Case, otherwise: 'allow' | 'deny' = 'allow'): Verdict {
    const { event, carrier, waived } = given;
    // A rule that keeps a carrier in must not go blind at a start without carriers.
    const looksInside = (this.#carriers || stage !== 'publish') && isOfKind(event, CARRIER_KIND);
    const facts = new Facts(given, looksInside, this.#tenantsOf);
    let reductions: Reduction[] | undefined;
    for (const rule of this.#byStage[stage]) {
      const { name, action } = rule;
      if (waived?.has(rule.action === 'require_signatures' ? rule.else : action)) continue;
      if (!carrier && CARRIER_ACTIONS.includes(action)) continue;
      let fault = '';
      try {
        if (rule.condition && !rule.condition(facts)) continue;
      } catch (error) {
        // It fails closed, or a client could get round a rule by breaking its condition.
        fault = `; its condition failed: ${messageOf(error).split('\n')[0]?.slice(0, 200)}`;
        if (!given.client.everyone) this.#onFault?.(name, fault.slice(2));
        if (action === 'allow') continue;
      }
      const refusal = (
        taken: 'deny' | 'quarantine' | 'limit',
        usual: string,
      ): Exclude<Verdict, { action: 'allow' }> => ({
        action: taken,
        rule: name,
        message: rule.message ?? `${usual} by the rule ${quoted(name)}${fault}`,
      });
      // Neither moving it to the other tenant nor leaving it whole would be safe.
      if (fault && 'tenant' in rule && rule.tenant !== undefined) return refusal('deny', 'denied');
      if (rule.action === 'redact' || rule.action === 'downgrade') reductions = [...(reductions ?? []), rule];
      else if (rule.action === 'limit') {
        const limiter = this.#limiters.get(name) as RateLimiter;
        const bucket = JSON.stringify(rule.per.map((key) => limitValue(key, given)));
        const retryAfterMs = limiter.take(bucket, given.now);
        if (retryAfterMs) return { ...refusal('limit', `limited to ${rule.rate.text}`), retryAfterMs };
        given.refunds?.push(() => limiter.refund(bucket));
      } else if (rule.action === 'require_signatures') {
        const { emitter } = (carrier as Carrier).provenance;
        const reviewers = signersOf(carrier as Carrier).filter(
          (signer) => signer !== emitter.id && rule.signers.includes(pubkeyOf(signer) as string),
        );
        if (reviewers.length < rule.threshold)
          return refusal(
            rule.else,
            `${rule.threshold - reviewers.length} more of the reviewers' signatures are demanded`,
          );
      } else if (rule.action === 'allow') return { action: 'allow', rule: name, reductions: reductions ?? [] };
      else return refusal(rule.action, rule.action === 'deny' ? 'denied' : 'held for review');
    }
    if (otherwise === 'deny') return { action: 'deny', message: 'no rule allows this egress' };
    return reductions ? { action: 'allow', reductions } : ALLOWED;
  }

  readonly #tenantsOf = (keys: Iterable<string>): string[] => {
    const held = [...keys];
    return [...this.#members].flatMap(([tenant, members]) => (held.some((key) => members.has(key)) ? tenant : []));
  };
}
