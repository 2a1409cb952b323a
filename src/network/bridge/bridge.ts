import { ANP2_REVOKE_KIND } from '../../event/anp2/rules.js';
import { isHex } from '../../event/bytes/bytes.js';
import { claimedOriginalOf } from '../../event/copies.js';
import { deletionTargets, NOSTR_DELETION_KIND } from '../../event/deletion.js';
import { messageOf, RelayError } from '../../event/errors.js';
import { type Filter, matchesAny } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue, PROTOCOLS, type Protocol } from '../../event/rules.js';
import { type Signer, signEvent } from '../../event/sign.js';
import { backstageOf } from '../../relay/backstage.js';
import { innerPeer } from '../../relay/inner-peer.js';
import { OWN_KINDS, ownRecordsOf } from '../../relay/own-records.js';
import type { Peer } from '../../relay/peer.js';
import { BRIDGE_DOOR } from '../../relay/policy.js';
import type { Relay } from '../../relay/relay.js';
import { Mirrors } from './mirrors.js';
import { ANP2_REPLY_KIND, NOTE_KIND, PROFILE_KIND, targetsOf, timeIn, translate } from './translate.js';

const RETRY_MS = 1000;
const WITHDRAWAL_KINDS = { aether: undefined, nostr: NOSTR_DELETION_KIND, anp2: ANP2_REVOKE_KIND };
const WITHDRAWALS = [
  filterOf('nostr', WITHDRAWAL_KINDS.nostr),
  filterOf('anp2', WITHDRAWAL_KINDS.anp2),
  ownRecordsOf(OWN_KINDS.vanished),
];
const NOTES = [
  ...PROTOCOLS.map((protocol) => filterOf(protocol, PROFILE_KIND, NOTE_KIND)),
  filterOf('anp2', ANP2_REPLY_KIND),
];

/** Turned off, it goes on withdrawing the mirrors that it made. Its cursor waits, so turned on again it misses no note. */
const MODES = {
  mirroring: { cursorKey: 'bridge.cursor', followed: [...WITHDRAWALS, ...NOTES] },
  withdrawing: { cursorKey: 'bridge.withdrawn', followed: WITHDRAWALS },
};

function filterOf(protocol: Protocol, ...kinds: number[]): Filter {
  return { protocols: [protocol], kinds: new Set(kinds), limit: 0 };
}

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
    private readonly mode: (typeof MODES)['mirroring'],
    private cursor: number,
  ) {
    this.#peer = innerPeer(relay, BRIDGE_DOOR);
    this.#mirrors = new Mirrors(backstageOf(relay).store, this.#peer, secret);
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
    const { relay, mode } = this;
    const { store } = backstageOf(relay);
    const page = await store.log({ filters: mode.followed, after: this.cursor, upTo: relay.head, now: relay.now() });
    for (const event of page.events) {
      if (this.#stopped) return;
      await this.#handle(event).catch((error: unknown) => {
        // A refusal would be the same next time, and must not hold up the events behind it.
        if (!(error instanceof RelayError) || error.code === 'internal') throw error;
        relay.report(new Error(`the bridge passed over ${event.id}: ${messageOf(error)}`));
      });
    }
    if (page.events.length > 0) await store.writeState(mode.cursorKey, String(page.through));
    this.cursor = page.through;
  }

  async #handle(event: EventRecord): Promise<void> {
    if (event.kind === OWN_KINDS.vanished) await this.#forget(event);
    else if (event.kind === WITHDRAWAL_KINDS[event.protocol]) {
      const others = PROTOCOLS.filter((protocol) => protocol !== event.protocol);
      for (const target of others) await this.#withdraw(event, this.#mirrors.signer(event, target));
    } else if (!claimedOriginalOf(event) && (await this.#mirrors.byId(event.protocol, event.id))) {
      await Promise.all(targetsOf(event).map((target) => this.#mirror(event, this.#mirrors.signer(event, target))));
    }
  }

  async #mirror(event: EventRecord, signer: Signer): Promise<void> {
    // Also for a mirror that is here already, since an export has no record of keys.
    await this.#mirrors.register(signer);
    if ((await this.#mirrors.of(signer, [event.id])).length > 0) return;
    const body = await translate(event, signer.protocol, this.#mirrors, this.relay.now());
    await this.#peer.published(signEvent(signer, body));
  }

  /** For the record of a request to vanish. */
  async #forget({ tags, createdAt }: EventRecord): Promise<void> {
    const [pubkey = '', id = ''] = ['d', 'request'].map((key) => firstTagValue(tags, key));
    const request = { protocol: 'nostr' as const, pubkey, id, createdAt };
    for (const target of PROTOCOLS.filter((protocol) => protocol !== request.protocol)) {
      const signer = this.#mirrors.signer(request, target);
      for await (const page of this.#mirrors.until(signer, createdAt)) await this.#retract(page, request, signer);
    }
  }

  /** `signer` is derived from the request's author, so a request reaches no one else's mirrors. */
  async #withdraw(request: EventRecord, signer: Signer): Promise<void> {
    const ids = request.tags.flatMap(([key, id]) => (key === 'e' && isHex(id, 32) ? [id] : []));
    // Nostr can also delete a profile by its address.
    const hasProfile = deletionTargets(request)?.addresses.has(`nostr:${PROFILE_KIND}:${request.pubkey}:`);
    const found = [
      ...(await this.#mirrors.of(signer, ids)),
      ...(hasProfile ? await this.#mirrors.ofKindUntil(signer, PROFILE_KIND, request.createdAt) : []),
    ];
    await this.#retract(found, request, signer);
  }

  /** The gate has stopped serving the mirrors already. This tells those who hold them, and takes them out of the store. */
  async #retract(
    signed: readonly EventRecord[],
    request: Pick<EventRecord, 'id' | 'protocol' | 'createdAt'>,
    signer: Signer,
  ): Promise<void> {
    const [found, kind] = [signed.filter(claimedOriginalOf), WITHDRAWAL_KINDS[signer.protocol]];
    if (found.length === 0) return;
    // Aether has no event that deletes another. A freeze of ANP2 must not swallow this one, so it is not put to review.
    if (kind !== undefined) {
      const tags = [...found.map(({ id }) => ['e', id]), ['proxy', request.id, request.protocol]];
      const createdAt = timeIn(signer.protocol, request.createdAt, this.relay.now());
      const content = signer.protocol === 'anp2' ? '{"reason":"the original was withdrawn"}' : '';
      await this.relay.commit([signEvent(signer, { kind, createdAt, tags, content })]);
    }
    await this.relay.remove(found, 'for good');
  }
}

/** Whether a bridge has run on this store, and so may have mirrors to withdraw. */
export async function hasBridged(relay: Relay): Promise<boolean> {
  return (await backstageOf(relay).store.readState(MODES.mirroring.cursorKey)) !== undefined;
}

/** Returns how to stop it, which must be done before the relay closes. */
export async function startBridge(
  relay: Relay,
  secret: Uint8Array,
  name: keyof typeof MODES,
): Promise<() => Promise<void>> {
  const [{ store, onStored }, mode] = [backstageOf(relay), MODES[name]];
  const saved = await Promise.all([mode, MODES.mirroring].map(({ cursorKey }) => store.readState(cursorKey)));
  const bridge = new Bridge(relay, secret, mode, Math.max(...saved.map((cursor) => Number(cursor ?? 0))));
  const stopListening = onStored((event) => {
    if (matchesAny(mode.followed, event)) bridge.wake();
  });
  bridge.wake();
  return () => {
    stopListening();
    return bridge.stop();
  };
}
