// One carrier along one edge: through the membrane, and then into a receptor or out to another relay. It signs and
// stores nothing, so a run and a replay share it.
import { z } from 'zod';
import { reduce, type Typed } from '../access/reduce.js';
import type { Case } from '../access/ruleset.js';
import { type Carrier, composeCarrier, threadRootOf } from '../carrier/carrier.js';
import type { CarrierProtocol } from '../carrier/protocol.js';
import { canonical, parsed } from '../carrier/refs.js';
import { COMMONS } from '../event/aether/carrier-kinds.js';
import { messageOf, quoted } from '../event/errors.js';
import { parseJson } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import type { Edge, Graph, Receptor } from './graph.js';
import { ReceptorFailure, Sandbox } from './sandbox.js';

export const OUTCOMES = [
  'emitted',
  'sent',
  'denied',
  'quarantined',
  'failed',
  'bounded',
  'invalid',
  'refused',
] as const;
const MAX_OUTPUTS = 100;
/** Leaves room for the envelope in an event of the usual largest size. */
const MAX_OUTPUT_BYTES = 900 * 1024;

export interface HopResult {
  readonly outcome: (typeof OUTCOMES)[number];
  readonly cause?: string;
  readonly fault?: ReceptorFailure['fault'];
  /** What the membrane passed on in the carrier's place. */
  readonly copy?: Typed | undefined;
  readonly outputs?: readonly Carrier[];
}

/** All that a hop's result depends on beside the graph and the carrier. */
export interface Circumstances extends Pick<Case, 'now' | 'waived'> {
  /** The did:keys that the edge's membrane and receptor emit under. */
  readonly membraneDid: string;
  readonly receptorDid: string;
  readonly answer: (receptor: Receptor, call: string) => Promise<string>;
}

const outputSchema = z.strictObject({
  protocol: z.string(),
  type: z.string(),
  payload: z.unknown(),
  labels: z.array(z.string()).default([]),
});

export class Hopper {
  readonly #sandboxes = new Map<Receptor, Sandbox>();

  constructor(private readonly graph: Graph) {}

  /** Returns the milliseconds to wait if a rate limit holds the carrier up. */
  async take(edge: Edge, event: EventRecord, circumstances: Circumstances): Promise<HopResult | number> {
    const { graph } = this;
    const { receptor, rules, to } = edge;
    const { now, waived, membraneDid } = circumstances;
    let typed: Typed;
    try {
      typed = graph.known.open(event);
    } catch (error) {
      return { outcome: 'invalid', cause: messageOf(error) };
    }
    if (typed.carrier.provenance.transforms.length >= graph.max_depth)
      return { outcome: 'bounded', cause: `it has been through ${graph.max_depth} transforms` };
    const client = { door: edge.from, address: undefined, pubkeys: new Set<string>() };
    const given = {
      event,
      client,
      now,
      waived,
      carrier: typed.carrier,
      destination: receptor ? to : (graph.relays[to]?.url ?? ''),
    };
    const verdict = rules.decide(receptor ? 'publish' : 'egress', given, receptor ? 'allow' : 'deny');
    if (verdict.action !== 'allow')
      return (
        verdict.retryAfterMs ?? {
          outcome: verdict.action === 'deny' ? 'denied' : 'quarantined',
          cause: verdict.message,
        }
      );
    let copy: Typed | undefined;
    try {
      copy = reduce(typed, verdict.reductions, membraneDid, rules.ref);
    } catch (error) {
      return { outcome: 'invalid', cause: messageOf(error) };
    }
    const { carrier } = copy ?? typed;
    const { tenant } = carrier.policy_context;
    if (!receptor) {
      // A rule that moves a copy to another tenant says in so many words that it may leave this one.
      const staysHome = tenant !== COMMONS && tenant === typed.carrier.policy_context.tenant;
      return staysHome
        ? { outcome: 'denied', cause: `it may not leave the tenant ${quoted(tenant)}` }
        : { outcome: 'sent', copy };
    }
    if (!receptor.tenants.includes(tenant))
      return { outcome: 'denied', cause: `${to} is not in the tenant ${quoted(tenant)}` };
    try {
      return { outcome: 'emitted', copy, outputs: await this.#run(receptor, carrier, edge, circumstances) };
    } catch (error) {
      if (!(error instanceof ReceptorFailure)) throw error;
      return { outcome: 'failed', fault: error.fault, cause: error.message, copy };
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#sandboxes.values()].map((sandbox) => sandbox.close()));
  }

  async #run(
    receptor: Receptor,
    input: Carrier,
    edge: Edge,
    { answer, receptorDid }: Circumstances,
  ): Promise<Carrier[]> {
    const sandbox = this.#sandboxes.get(receptor) ?? new Sandbox(receptor);
    this.#sandboxes.set(receptor, sandbox);
    const { signal, provenance, policy_context: context } = input;
    let calls = 0;
    const result = await sandbox.run({ carrier: canonical(input), frozenAt: Date.parse(signal.ts) }, async (call) => {
      if (++calls > receptor.maxCalls)
        throw new ReceptorFailure('threw', `it made more than ${receptor.maxCalls} calls`);
      return answer(receptor, call);
    });
    const compose = (json: unknown): Carrier => {
      const { protocol: name, type, payload, labels } = parsed(outputSchema, json, 'output');
      if (!receptor.emits.includes(name)) throw new Error(`it does not declare that it emits ${quoted(name)}`);
      const protocol = this.graph.protocols.get(name) as CarrierProtocol;
      const fault = protocol.faultIn(payload);
      if (fault) throw new Error(fault);
      const carrier = composeCarrier(
        { kind: 'agent', id: receptorDid },
        {
          protocol: protocol.ref,
          type,
          payload: payload as Carrier['payload'],
          // The input's time, so that the same input always gives the same hash.
          ts: signal.ts,
          parents: [signal.id],
          threadRoot: threadRootOf(input),
          derivedFrom: [signal.id],
          inputs: [signal.id],
          transforms: [...provenance.transforms, { receptor_id: receptorDid, ts: signal.ts, notes: receptor.name }],
          tenant: context.tenant,
          community: context.community,
          rulesetRef: edge.rules.ref,
          labels,
        },
      );
      if (Buffer.byteLength(canonical(carrier)) > MAX_OUTPUT_BYTES)
        throw new Error(`a carrier may have ${MAX_OUTPUT_BYTES} bytes`);
      return carrier;
    };
    try {
      // For its limit on nesting. Its big integers would not be JSON's.
      parseJson(result);
      const outputs = [JSON.parse(result)].flat();
      if (outputs.length > MAX_OUTPUTS) throw new Error(`it may emit ${MAX_OUTPUTS} carriers at once`);
      return [...new Map(outputs.map(compose).map((carrier) => [carrier.signal.id, carrier])).values()];
    } catch (error) {
      throw new ReceptorFailure('bad_output', messageOf(error));
    }
  }
}
