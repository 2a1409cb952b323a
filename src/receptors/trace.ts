// A thread's carriers and hops, as any relay holds them.
import { type Carrier, signersOf, threadRootOf } from '../carrier/carrier.js';
import { openCarrier } from '../carrier/events.js';
import { REF_PREFIX } from '../carrier/refs.js';
import { allStored, type Connection, type EventFilter, type EventRecord } from '../client/index.js';
import { CARRIER_KIND, HOP_KIND } from '../event/aether/carrier-kinds.js';
import { isHex } from '../event/bytes/bytes.js';
import { type HopRecord, hopRecordOf } from './hop-record.js';

const MAX_EVENTS = 20_000;

export interface TracedCarrier {
  readonly id: string;
  readonly type: string;
  readonly protocol: string;
  readonly emitter: string;
  readonly signers: readonly string[];
  readonly sources: readonly string[];
  readonly labels: readonly string[];
}

export interface Trace {
  /** The carrier that was asked for, and its thread's first. */
  readonly id: string;
  readonly root: string;
  readonly carriers: readonly TracedCarrier[];
  /** `runner` signed the record. Anyone can publish one, so it says whose word that is. */
  readonly hops: readonly (HopRecord & { readonly runner: string })[];
}

function soundCarrier(event: EventRecord): Carrier[] {
  try {
    return [openCarrier(event)];
  } catch {
    return [];
  }
}

/** `id` is a carrier's hash, with or without its prefix, or its event's id. With `runners`, only their hops count. */
export async function traceOf(relay: Connection, id: string, runners: readonly string[] = []): Promise<Trace> {
  const hex = id.replace(REF_PREFIX, '').toLowerCase();
  if (!isHex(hex, 32)) throw new Error("give a carrier's hash or its event's id");
  const named: EventFilter[] = [
    { ids: [hex] },
    { tags: { carrier: [REF_PREFIX + hex] } },
    { tags: { derived: [REF_PREFIX + hex] } },
  ];
  const found = (await relay.query(named.map((filter) => ({ ...filter, kinds: [CARRIER_KIND], limit: 50 })))).map(
    (event) => ({ event, carriers: soundCarrier(event) }),
  );
  const itself = found.find(
    ({ event, carriers: [one] }) => one && (event.id === hex || one.signal.id === REF_PREFIX + hex),
  )?.carriers[0];
  // A sealed original is known only by its copy.
  const start = itself ?? found.flatMap(({ carriers }) => carriers)[0];
  if (!start) throw new Error(`the relay shows no carrier ${id}`);
  const root = threadRootOf(start);
  const [carriers, hops] = [new Map<string, TracedCarrier>(), [] as Trace['hops'][number][]];
  let count = 0;
  for await (const event of allStored(relay, { kinds: [CARRIER_KIND, HOP_KIND], tags: { root: [root] } })) {
    if (++count > MAX_EVENTS) throw new Error(`the thread has more than ${MAX_EVENTS} carriers and hops`);
    const hop =
      event.kind === HOP_KIND && (runners.length === 0 || runners.includes(event.pubkey))
        ? hopRecordOf(event)
        : undefined;
    if (hop) hops.push({ ...hop, runner: event.pubkey });
    for (const carrier of event.kind === CARRIER_KIND ? soundCarrier(event) : []) {
      const { signal, provenance, policy_context: context } = carrier;
      carriers.set(signal.id, {
        id: signal.id,
        type: signal.type,
        protocol: carrier.protocol_ref,
        emitter: provenance.emitter.id,
        signers: [...new Set([...(carriers.get(signal.id)?.signers ?? []), ...signersOf(carrier)])].sort(),
        sources: signal.derived_from.length > 0 ? signal.derived_from : signal.parents,
        labels: context.labels,
      });
    }
  }
  hops.sort((a, b) => a.runner.localeCompare(b.runner) || a.checkpoint - b.checkpoint);
  return {
    id: itself?.signal.id ?? REF_PREFIX + hex,
    root,
    carriers: [...carriers.values()].sort((a, b) => a.id.localeCompare(b.id)),
    hops,
  };
}
