import { createHmac } from 'node:crypto';
import { toHex } from '../../event/bytes/platform.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { isProtocol, PROTOCOLS, type Protocol } from '../../event/rules.js';
import { createSigner, type Signer } from '../../event/sign.js';
import { collect } from '../../relay/inner-peer.js';
import type { Peer } from '../../relay/peer.js';
import type { Relay } from '../../relay/relay.js';
import { logPages, type Store } from '../../relay/store.js';

type Author = Pick<EventRecord, 'protocol' | 'pubkey'>;

function stateKeyOf(pubkey: string): string {
  return `bridge.key.${pubkey}`;
}

function claimsProxy({ tags }: EventRecord): boolean {
  return tags.some(([key, , protocol]) => key === 'proxy' && isProtocol(protocol));
}

function mirrorSigner(secret: Uint8Array, { protocol, pubkey }: Author, target: Protocol): Signer {
  return createSigner(target, createHmac('sha256', secret).update(`${target}:${protocol}:${pubkey}`).digest());
}

/** The keys that sign the mirrors of this author's events. */
export function mirrorKeysOf(secret: Uint8Array, author: Author): string[] {
  const targets = PROTOCOLS.filter((target) => target !== author.protocol);
  return targets.map((target) => toHex(mirrorSigner(secret, author, target).publicKey));
}

/** Whether this store's bridge wrote the event. */
export async function isMirror(store: Pick<Store, 'readState'>, event: EventRecord): Promise<boolean> {
  return claimsProxy(event) && (await store.readState(stateKeyOf(event.pubkey))) !== undefined;
}

/** The keys that sign mirrors, and the way from an event to its counterparts. A `proxy` tag alone proves nothing. */
export class Mirrors {
  constructor(
    private readonly relay: Relay,
    private readonly peer: Peer,
    private readonly secret: Uint8Array,
  ) {}

  signer(author: Author, target: Protocol): Signer {
    return mirrorSigner(this.secret, author, target);
  }

  /** Must be done before the key first signs, so that what it signs is never taken for an original. */
  async register({ publicKey }: Signer): Promise<void> {
    const key = stateKeyOf(toHex(publicKey));
    if (!(await this.relay.store.readState(key))) await this.relay.store.writeState(key, 'mirror');
  }

  /** An imported log has mirrors but no record of their keys, so those are derived again from the log's authors. */
  async recognise(filters: readonly Filter[]): Promise<void> {
    const unknown = new Set<string>();
    for await (const event of this.#logged(filters)) if (claimsProxy(event)) unknown.add(event.pubkey);
    for await (const event of unknown.size > 0 ? this.#logged(filters) : []) {
      for (const target of PROTOCOLS.filter((protocol) => protocol !== event.protocol)) {
        const signer = this.signer(event, target);
        if (unknown.delete(toHex(signer.publicKey))) await this.register(signer);
      }
      if (unknown.size === 0) return;
    }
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
    if (original && (await isMirror(this.relay.store, original))) {
      const [, originalId = '', originalProtocol] = original.tags.find(([key]) => key === 'proxy') ?? [];
      original = isProtocol(originalProtocol) ? await this.byId(originalProtocol, originalId) : undefined;
    }
    if (!original || original.protocol === target) return original;
    return (await this.of(this.signer(original, target), new Set([original.id])))[0];
  }

  async *#logged(filters: readonly Filter[]): AsyncGenerator<EventRecord> {
    const { store, head } = this.relay;
    for await (const { events } of logPages(store, { filters, after: 0, upTo: head, now: 0 })) yield* events;
  }
}
