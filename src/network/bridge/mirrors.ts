import { createHmac } from 'node:crypto';
import { toHex } from '../../event/bytes/platform.js';
import { claimedOriginalOf } from '../../event/copies.js';
import { authorsOf, type Filter, tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import type { Protocol } from '../../event/rules.js';
import { createSigner, type Signer } from '../../event/sign.js';
import type { Backstage } from '../../relay/backstage.js';
import { storedMatches } from '../../relay/gate/links.js';
import { mirrorKeyState } from '../../relay/gate/mirror-links.js';
import { collect } from '../../relay/inner-peer.js';
import type { Peer } from '../../relay/peer.js';
import { queryPages } from '../../relay/store.js';

type Author = Pick<EventRecord, 'protocol' | 'pubkey'>;

/** The keys that sign mirrors, and the way from an event to its counterparts. */
export class Mirrors {
  constructor(
    private readonly store: Backstage['store'],
    private readonly peer: Peer,
    private readonly secret: Uint8Array,
  ) {}

  signer({ protocol, pubkey }: Author, target: Protocol): Signer {
    return createSigner(target, createHmac('sha256', this.secret).update(`${target}:${protocol}:${pubkey}`).digest());
  }

  /** Must be done before the key first signs, so that the gate knows that its originals were here. */
  async register({ publicKey }: Signer): Promise<void> {
    const key = mirrorKeyState(toHex(publicKey));
    if (!(await this.store.readState(key))) await this.store.writeState(key, 'mirror');
  }

  /** Only an event that the public may read. */
  async byId(protocol: Protocol, id: string): Promise<EventRecord | undefined> {
    return (await collect(this.peer, { protocols: [protocol], ids: new Set([id]), limit: 1 }))[0];
  }

  /** The mirrors that `signer` made of the originals with these ids, served or not. */
  of(signer: Signer, originalIds: Iterable<string>): Promise<EventRecord[]> {
    return this.#signedBy(signer, { tags: tagged('proxy', originalIds) });
  }

  ofKindUntil(signer: Signer, kind: number, until: bigint): Promise<EventRecord[]> {
    return this.#signedBy(signer, { ...authorsOf([toHex(signer.publicKey)]), kinds: new Set([kind]), until });
  }

  /** All that `signer` has made up to that time, a few hundred at once. */
  async *until({ protocol, publicKey }: Signer, until: bigint): AsyncGenerator<EventRecord[]> {
    const filter = { protocols: [protocol], ...authorsOf([toHex(publicKey)]), until, limit: Infinity };
    yield* queryPages(this.store, { filter, limit: 200, upTo: Number.MAX_SAFE_INTEGER, now: 0 });
  }

  /** The same note as `target`'s clients know it, whether `id` names an original or a mirror. */
  async counterpart(protocol: Protocol, id: string, target: Protocol): Promise<EventRecord | undefined> {
    const named = await this.byId(protocol, id);
    const claimed = named && claimedOriginalOf(named);
    const original = claimed ? await this.byId(claimed.protocol, claimed.id) : named;
    if (!original || original.protocol === target) return original;
    return (await this.of(this.signer(original, target), [original.id]))[0];
  }

  async #signedBy({ protocol, publicKey }: Signer, filter: Partial<Filter>): Promise<EventRecord[]> {
    const [found, pubkey] = [[] as EventRecord[], toHex(publicKey)];
    for await (const event of storedMatches(this.store, { ...filter, protocols: [protocol] }))
      if (event.pubkey === pubkey) found.push(event);
    return found;
  }
}
