import { createHmac } from 'node:crypto';
import type { Filter } from '../../src/event/filter.js';
import { toHex } from '../../src/event/platform.js';
import type { EventRecord } from '../../src/event/record.js';
import { isProtocol, type Protocol } from '../../src/event/rules.js';
import { createSigner, type Signer } from '../../src/event/sign.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Relay } from '../../src/relay/relay.js';
import { collect } from '../common/peers.js';

type Author = Pick<EventRecord, 'protocol' | 'pubkey'>;

/** The keys that sign mirrors, and the way from an event to its counterparts. A `proxy` tag alone proves nothing. */
export class Mirrors {
  constructor(
    private readonly relay: Relay,
    private readonly peer: Peer,
    private readonly secret: Uint8Array,
  ) {}

  signer({ protocol, pubkey }: Author, target: Protocol): Signer {
    return createSigner(target, createHmac('sha256', this.secret).update(`${target}:${protocol}:${pubkey}`).digest());
  }

  /** Must be done before the key first signs, so that what it signs is never taken for an original. */
  async register({ publicKey }: Signer): Promise<void> {
    const key = `bridge.key.${toHex(publicKey)}`;
    if (!(await this.relay.store.readState(key))) await this.relay.store.writeState(key, 'mirror');
  }

  async isOwn({ pubkey, tags }: EventRecord): Promise<boolean> {
    return (
      tags.some(([key]) => key === 'proxy') && (await this.relay.store.readState(`bridge.key.${pubkey}`)) !== undefined
    );
  }

  /** Only an event that the public may read. */
  async byId(protocol: Protocol, id: string): Promise<EventRecord | undefined> {
    return (await collect(this.peer, { protocols: [protocol], ids: new Set([id]), limit: 1 }))[0];
  }

  /** The mirrors that `signer` made of the originals with these ids. */
  of(signer: Signer, originalIds: ReadonlySet<string>): Promise<EventRecord[]> {
    const pubkey = toHex(signer.publicKey);
    const filter: Filter = {
      protocols: [signer.protocol],
      tags: new Map([['proxy', originalIds]]),
      limit: originalIds.size,
    };
    return collect(this.peer, filter, { accept: (event) => event.pubkey === pubkey });
  }

  /** The same note as `target`'s clients know it, whether `id` names an original or a mirror. */
  async counterpart(protocol: Protocol, id: string, target: Protocol): Promise<EventRecord | undefined> {
    let original = await this.byId(protocol, id);
    if (original && (await this.isOwn(original))) {
      const [, originalId = '', originalProtocol] = original.tags.find(([key]) => key === 'proxy') ?? [];
      original = isProtocol(originalProtocol) ? await this.byId(originalProtocol, originalId) : undefined;
    }
    if (!original || original.protocol === target) return original;
    return (await this.of(this.signer(original, target), new Set([original.id])))[0];
  }
}
