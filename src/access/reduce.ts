import { type Carrier, composeCarrier, threadRootOf } from '../carrier/carrier.js';
import type { CarrierProtocol } from '../carrier/protocol.js';
import { COPY_NOTE } from '../event/aether/carrier-kinds.js';
import { isObject } from '../event/json/json.js';
import type { Reduction } from './rule-file.js';

export interface Typed {
  readonly carrier: Carrier;
  readonly protocol: CarrierProtocol;
}

/** By its own word. */
export function isReducedCopy({ provenance: { emitter, transforms } }: Carrier): boolean {
  const last = transforms.at(-1);
  return emitter.kind === 'service' && last?.receptor_id === emitter.id && last.notes?.startsWith(COPY_NOTE) === true;
}

function removes(reduction: Reduction, path: string, value: unknown, { safety }: CarrierProtocol): boolean {
  if (reduction.action === 'redact') {
    return (
      reduction.fields?.includes(path) === true || reduction.classes?.some((name) => name === safety.get(path)) === true
    );
  }
  const leadsOn = [value].flat(Infinity).every(isObject);
  return !reduction.keep.some((kept) => `${path}.`.startsWith(`${kept}.`) || (leadsOn && kept.startsWith(`${path}.`)));
}

/** The unsigned copy that the membrane with this did:key emits in a carrier's place. Undefined if it would lose nothing. */
export function reduce(
  { carrier, protocol }: Typed,
  reductions: readonly Reduction[],
  membrane: string,
  rulesetRef: string,
): Typed | undefined {
  const labels = new Set<string>();
  const strip = (value: unknown, prefix: string): unknown => {
    if (Array.isArray(value)) return value.map((item) => strip(item, prefix));
    if (!isObject(value)) return value;
    const kept = Object.entries(value).flatMap(([key, field]) => {
      const remover = reductions.find((reduction) => removes(reduction, prefix + key, field, protocol));
      if (remover) labels.add(remover.action === 'redact' ? 'redacted' : 'downgraded');
      return remover ? [] : [[key, strip(field, `${prefix}${key}.`)]];
    });
    return Object.fromEntries(kept);
  };
  const { signal, provenance, policy_context: context } = carrier;
  const payload = reductions.length > 0 ? (strip(carrier.payload, '') as Carrier['payload']) : carrier.payload;
  const tenant = reductions.findLast((reduction) => reduction.tenant !== undefined)?.tenant ?? context.tenant;
  if (labels.size === 0 && tenant === context.tenant) return undefined;
  const fitting = protocol.faultIn(payload) === undefined ? protocol : protocol.reduced;
  const copy = composeCarrier(
    { kind: 'service', id: membrane },
    {
      protocol: fitting.ref,
      type: signal.type,
      payload,
      ts: signal.ts,
      parents: signal.parents,
      threadRoot: threadRootOf(carrier),
      derivedFrom: [signal.id],
      inputs: [signal.id],
      transforms: [
        ...provenance.transforms,
        { receptor_id: membrane, ts: signal.ts, notes: `${COPY_NOTE}${reductions.map(({ name }) => name).join(', ')}` },
      ],
      tenant,
      community: context.community,
      rulesetRef,
      labels: [...new Set([...context.labels, ...labels])],
    },
  );
  return { carrier: copy, protocol: fitting };
}
