// The keys that may act on the whole of ANP2: founders (§11.6), the sovereign and its stewards (§15).

import { z } from 'zod';
import { idWithout, signersOf } from '../event/anp2/cosign.js';
import { isHex } from '../event/bytes/bytes.js';
import { encodeUtf8, fromBase64, fromHex, sha256, toHex } from '../event/bytes/platform.js';
import type { EventRecord } from '../event/record.js';
import { anyKey } from '../files/key-schema.js';

export interface Body {
  readonly keys: ReadonlySet<string>;
  readonly threshold: number;
}

export interface Authorities {
  /** The same for any two files with the same keys. */
  readonly ref: string;
  readonly founders: Body | undefined;
  readonly sovereign: Body | undefined;
  readonly stewards: Body | undefined;
  readonly deadManDays: number;
  /** Those who signed an event with every key that they are known to hold. */
  signersOf(event: EventRecord): string[];
}

interface Scheme {
  readonly lengths: { readonly publicKey?: number; readonly signature?: number };
  verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

const hex = z
  .string()
  .toLowerCase()
  .refine((text) => isHex(text), { error: 'must be hex' });
const holder = z.preprocess(
  (value) => (typeof value === 'string' ? { ed25519: value } : value),
  z.strictObject({ ed25519: anyKey, ml_dsa: hex.optional(), slh_dsa: hex.optional() }),
);
const body = z
  .strictObject({ keys: z.array(holder).min(1), threshold: z.int().min(1) })
  .refine(({ keys, threshold }) => threshold <= new Set(keys.map(({ ed25519 }) => ed25519)).size, {
    error: 'has a threshold above its number of keys',
  })
  .optional();
const fileSchema = z.strictObject({
  founders: body,
  sovereign: body,
  stewards: body,
  dead_man_days: z.int().min(1).default(365),
});

async function loadSchemes(): Promise<Record<'ml_dsa' | 'slh_dsa', Scheme[]>> {
  const [lattice, hashed] = await Promise.all([
    import('@noble/post-quantum/ml-dsa.js'),
    import('@noble/post-quantum/slh-dsa.js'),
  ]);
  return {
    ml_dsa: [lattice.ml_dsa44, lattice.ml_dsa65, lattice.ml_dsa87],
    slh_dsa: [
      hashed.slh_dsa_sha2_128s,
      hashed.slh_dsa_sha2_128f,
      hashed.slh_dsa_sha2_192s,
      hashed.slh_dsa_sha2_192f,
      hashed.slh_dsa_sha2_256s,
      hashed.slh_dsa_sha2_256f,
    ],
  };
}

function signaturesBy(signer: string, { tags, pubkey }: EventRecord): Uint8Array[] {
  return tags.flatMap(([key, text = '', by = pubkey]) => {
    if (key !== 'pq_sig' || by !== signer) return [];
    return isHex(text) ? [fromHex(text)] : /^[\w+/-]+=*$/.test(text) ? [fromBase64(text)] : [];
  });
}

/** Throws an error that names the field at fault. */
export async function readAuthorities(json: unknown): Promise<Authorities> {
  const { data, error } = fileSchema.safeParse(json);
  if (!data) throw new Error(`${error.issues[0]?.path.join('.')} ${error.issues[0]?.message}`.trim());
  const { founders, sovereign, stewards } = data;
  const schemes = await loadSchemes();
  /** What is demanded of a key comes from here and never from the event's `scheme` tag, which a forger would choose. */
  const added = new Map<string, { key: Uint8Array; fitting: Scheme[] }[]>();
  for (const { ed25519, ...others } of [founders, sovereign, stewards].flatMap((each) => each?.keys ?? [])) {
    for (const [family, text] of Object.entries(others) as ['ml_dsa' | 'slh_dsa', string][]) {
      const fitting = schemes[family].filter(({ lengths }) => lengths.publicKey === text.length / 2);
      if (fitting.length === 0)
        throw new Error(`${family} of ${ed25519} is not a public key of any of its parameter sets`);
      added.set(ed25519, [...(added.get(ed25519) ?? []), { key: fromHex(text), fitting }]);
    }
  }
  const holdsAdded = (signer: string, event: EventRecord): boolean =>
    added.get(signer)?.every(({ key, fitting }) => {
      const [id, signatures] = [idWithout(['cosign', 'pq_sig'], event.pubkey, event), signaturesBy(signer, event)];
      return fitting.some((scheme) => {
        const signature = signatures.find(({ length }) => length === scheme.lengths.signature);
        return signature !== undefined && scheme.verify(signature, id, key);
      });
    }) ?? true;
  const bodyOf = (given: typeof founders): Body | undefined =>
    given && { keys: new Set(given.keys.map(({ ed25519 }) => ed25519)), threshold: given.threshold };
  return {
    ref: toHex(sha256(encodeUtf8(JSON.stringify(data)))),
    founders: bodyOf(founders),
    sovereign: bodyOf(sovereign),
    stewards: bodyOf(stewards),
    deadManDays: data.dead_man_days,
    signersOf: (event) => signersOf(event).filter((signer) => holdsAdded(signer, event)),
  };
}
