// The envelope of New Hope §2.2.
import { z } from 'zod';
import { COMMONS } from '../event/aether/carrier-kinds.js';
import { carrierHash as hashOfContent } from '../event/aether/content-refs.js';
import { encodeUtf8, fromBase64, fromHex, toBase64, toHex, verifyEd25519 } from '../event/bytes/platform.js';
import type { Signer } from '../event/sign.js';
import { didOf, pubkeyOf } from '../files/typed-keys.js';
import { did, invalid, parsed, ref } from './refs.js';

/** Each is verified on the event loop. */
const MAX_SIGNATURES = 16;
/** Of each list of pointers, transforms or labels. */
export const MAX_LINKS = 256;

const name = z.string().min(1).max(256);
const refs = z.array(ref).max(MAX_LINKS);
const time = z.iso
  .datetime({ offset: true })
  .refine((text) => Date.parse(text) >= 0, { error: 'must not be before 1970' });

const carrierSchema = z.strictObject({
  carrier_version: z.literal('1'),
  protocol_ref: ref,
  signal: z.strictObject({
    type: name,
    ts: time,
    id: ref,
    parents: refs,
    thread_root: ref.nullable(),
    derived_from: refs,
  }),
  payload: z.custom<Record<string, unknown>>(
    (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
    { error: 'must be an object' },
  ),
  provenance: z.strictObject({
    emitter: z.strictObject({
      kind: z.enum(['human', 'agent', 'service']),
      id: did,
      device_attestation: z.string().optional(),
    }),
    signatures: z
      .array(
        z.strictObject({ alg: z.literal('ed25519'), sig: z.base64().length(88), covers: ref, signer: did.optional() }),
      )
      .max(MAX_SIGNATURES),
    inputs: refs,
    transforms: z.array(z.strictObject({ receptor_id: did, ts: time, notes: z.string().optional() })).max(MAX_LINKS),
  }),
  policy_context: z.strictObject({
    tenant: name,
    community: name.optional(),
    ruleset_ref: ref.optional(),
    labels: z.array(name).max(MAX_LINKS),
  }),
});

export type Carrier = z.infer<typeof carrierSchema>;
export type Emitter = Carrier['provenance']['emitter'];

export interface CarrierDraft {
  /** The protocol's ref. */
  readonly protocol: string;
  readonly type: string;
  readonly payload: Record<string, unknown>;
  /** By default now. */
  readonly ts?: string;
  readonly parents?: readonly string[];
  /** None for the first carrier of a thread, which cannot hold its own hash. */
  readonly threadRoot?: string | null;
  readonly derivedFrom?: readonly string[];
  readonly inputs?: readonly string[];
  readonly transforms?: Carrier['provenance']['transforms'];
  readonly tenant?: string;
  readonly community?: string | undefined;
  readonly rulesetRef?: string | undefined;
  readonly labels?: readonly string[];
}

export const carrierHash: (carrier: Carrier) => string = hashOfContent;

export function threadRootOf({ signal }: Carrier): string {
  return signal.thread_root ?? signal.id;
}

/** With its hash, and no signature yet. */
export function composeCarrier(emitter: Emitter, draft: CarrierDraft): Carrier {
  const {
    type,
    ts = new Date().toISOString(),
    parents = [],
    threadRoot = null,
    derivedFrom = [],
    inputs = [],
    transforms = [],
  } = draft;
  const { tenant = COMMONS, community, rulesetRef, labels = [] } = draft;
  const json = JSON.stringify({
    carrier_version: '1',
    protocol_ref: draft.protocol,
    signal: { type, ts, id: draft.protocol, parents, thread_root: threadRoot, derived_from: derivedFrom },
    payload: draft.payload,
    provenance: { emitter, signatures: [], inputs, transforms },
    policy_context: { tenant, community, ruleset_ref: rulesetRef, labels },
  });
  const carrier = parsed(carrierSchema, JSON.parse(json), 'carrier');
  carrier.signal.id = carrierHash(carrier);
  return carrier;
}

/** The did:keys that claim to have signed. */
export function signersOf({ provenance: { signatures, emitter } }: Carrier): string[] {
  return signatures.map(({ signer = emitter.id }) => signer);
}

/** The hash stays the same. What is signed is its text, which no event's 32-byte id can be taken for. */
export function withSignature(carrier: Carrier, { publicKey, sign }: Signer): Carrier {
  const { signal, provenance } = carrier;
  const signer = didOf(toHex(publicKey));
  if (signersOf(carrier).includes(signer)) return carrier;
  const signature = {
    alg: 'ed25519',
    sig: toBase64(sign(encodeUtf8(signal.id))),
    covers: signal.id,
    ...(signer !== provenance.emitter.id && { signer }),
  } as const;
  return { ...carrier, provenance: { ...provenance, signatures: [...provenance.signatures, signature] } };
}

/** Checks the shape, the hash and every signature, of which the emitter's must be one. Throws a RelayError. */
export function verifyCarrier(json: unknown): Carrier {
  const carrier = parsed(carrierSchema, json, 'carrier');
  const { signal, provenance } = carrier;
  if (signal.id !== carrierHash(carrier)) throw invalid("signal.id is not the carrier's hash");
  const signers = signersOf(carrier);
  if (!signers.includes(provenance.emitter.id)) throw invalid('the emitter has not signed the carrier');
  if (new Set(signers).size < signers.length) throw invalid('a key has signed the carrier twice');
  provenance.signatures.forEach(({ sig, covers }, i) => {
    const [signature, key] = [fromBase64(sig), fromHex(pubkeyOf(signers[i] as string) as string)];
    const holds = covers === signal.id && signature.length === 64 && verifyEd25519(signature, encodeUtf8(covers), key);
    if (!holds) throw invalid(`the signature of ${signers[i]} does not hold`);
  });
  return carrier;
}
