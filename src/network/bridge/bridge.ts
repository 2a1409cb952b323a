import { ANP2_REVOKE_KIND } from '../../event/anp2/rules.js';
import { isHex } from '../../event/bytes/bytes.js';
import { toHex } from '../../event/bytes/platform.js';
import { deletionTargets, NOSTR_DELETION_KIND } from '../../event/deletion.js';
import { messageOf, RelayError } from '../../event/errors.js';
import { authorsOf, type Filter, matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import { type Signer, signEvent } from '../../event/sign.js';
import { collect, innerPeer } from '../../relay/inner-peer.js';
import type { Peer } from '../../relay/peer.js';
import { BRIDGE_DOOR } from '../../relay/policy.js';
import type { Relay } from '../../relay/relay.js';
import { isMirror, Mirrors } from './mirrors.js';
import { ANP2_REPLY_KIND, NOTE_KIND, PROFILE_KIND, targetsOf, timeIn, translate } from './translate.js';

const CURSOR_KEY = 'bridge.cursor';
const RETRY_MS = 1000;
const WITHDRAWAL_KINDS = { aether: undefined, nostr: NOSTR_DELETION_KIND, anp2: ANP2_REVOKE_KIND };
const FOLLOWED: readonly Filter[] = [
  { protocols: ['aether'], kinds: new Set([PROFILE_KIND, NOTE_KIND]), limit: 0 },
  { protocols: ['nostr'], kinds: new Set([PROFILE_KIND, NOTE_KIND, WITHDRAWAL_KINDS.nostr]), limit: 0 },
  { protocols: ['anp2'], kinds: new Set([PROFILE_KIND, NOTE_KIND, ANP2_REPLY_KIND, WITHDRAWAL_KINDS.anp2]), limit: 0 },
];

/** Follows the log. The cursor is saved after the work, and all work is safe to repeat, so a crash costs nothing. */
class Bridge {
  readonly #peer: Peer;
  readonly #mirrors: Mirrors;
  #running: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    private readonly relay: Relay,
    secret: Uint8Array,
    private cursor: number,
  ) {
    this.#peer = innerPeer(relay, BRIDGE_DOOR);
    this.#mirrors = new Mirrors(relay, this.#peer, secret);
  }

  wake(): void {
    if (this.#running || this.#stopped || this.cursor >= this.relay.head) return;
    clearTimeout(this.#retry);
    this.#running = this.#readPage().then(
      () => {
        this.#running = undefined;
        this.wake();
      },
      (error: unknown) => {
        this.relay.report(error);
        this.#retry = setTimeout(() => {
          this.#running = undefined;
          this.wake();
        }, RETRY_MS).unref();
      },
    );
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#running;
    this.#peer.close();
  }

  async #readPage(): Promise<void> {
    const { relay } = this;
    if (this.cursor === 0) await this.#mirrors.recognise(FOLLOWED);
    const page = await relay.store.log({ filters: FOLLOWED, after: this.cursor, upTo: relay.head, now: relay.now() });
    for (const event of page.events) {
      if (this.#stopped) return;
      await this.#handle(event).catch((error: unknown) => {
        // A refusal would be the same next time, and must not hold up the events behind it.
        if (!(error instanceof RelayError) || error.code === 'internal') throw error;
        relay.report(new Error(`the bridge passed over ${event.id}: ${messageOf(error)}`));
      });
    }
    if (page.events.length > 0) await relay.store.writeState(CURSOR_KEY, String(page.through));
    this.cursor = page.through;
  }

  async #handle(event: EventRecord): Promise<void> {
    if (await isMirror(this.relay.store, event)) return;
    if (event.kind === WITHDRAWAL_KINDS[event.protocol]) {
      const others = PROTOCOLS.filter((protocol) => protocol !== event.protocol);
      for (const target of others) await this.#withdraw(event, this.#mirrors.signer(event, target));
    } else if (await this.#mirrors.byId(event.protocol, event.id)) {
      await Promise.all(targetsOf(event).map((target) => this.#mirror(event, this.#mirrors.signer(event, target))));
    }
  }

  async #mirror(event: EventRecord, signer: Signer): Promise<void> {
    if ((await this.#mirrors.of(signer, new Set([event.id]))).length > 0) return;
    const body = await translate(event, signer.protocol, this.#mirrors, this.relay.now());
    await this.#mirrors.register(signer);
    await this.#peer.published(signEvent(signer, body));
  }

  /** `signer` is derived from the request's author, so a request reaches no one else's mirrors. */
  async #withdraw(request: EventRecord, signer: Signer): Promise<void> {
    const ids = new Set(request.tags.flatMap(([key, id]) => (key === 'e' && isHex(id, 32) ? [id] : [])));
    const found = [...(await this.#mirrors.of(signer, ids)), ...(await this.#deletedProfiles(request, signer))];
    const kind = WITHDRAWAL_KINDS[signer.protocol];
    if (found.length === 0) return;
    // Aether has no event that deletes another.
    if (kind === undefined) await this.relay.remove(found, 'for good');
    else {
      const tags = [...found.map(({ id }) => ['e', id]), ['proxy', request.id, request.protocol]];
      const createdAt = timeIn(signer.protocol, request.createdAt, this.relay.now());
      const content = signer.protocol === 'anp2' ? '{"reason":"the original was withdrawn"}' : '';
      await this.#peer.published(signEvent(signer, { kind, createdAt, tags, content }));
    }
  }

  /** Nostr can also delete a profile by its address. */
  async #deletedProfiles(request: EventRecord, { protocol, publicKey }: Signer): Promise<EventRecord[]> {
    if (!deletionTargets(request)?.addresses.has(`nostr:${PROFILE_KIND}:${request.pubkey}:`)) return [];
    return collect(this.#peer, {
      protocols: [protocol],
      ...authorsOf([toHex(publicKey)]),
      kinds: new Set([PROFILE_KIND]),
      until: request.createdAt,
      limit: this.relay.limits.maxLimit,
    });
  }
}

/** Returns how to stop it, which must be done before the relay closes. */
export async function startBridge(relay: Relay, secret: Uint8Array): Promise<() => Promise<void>> {
  const bridge = new Bridge(relay, secret, Number((await relay.store.readState(CURSOR_KEY)) ?? 0));
  const stopListening = relay.onStored((event) => {
    if (matchesAny(FOLLOWED, event)) bridge.wake();
  });
  bridge.wake();
  return () => {
    stopListening();
    return bridge.stop();
  };
}
