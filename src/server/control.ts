// What a running relay does for the commands that work on its data folder.

import type { ManagedStore } from '../../storage/indexed/managed.js';
import { packEvents, unpackEvents } from '../../storage/threaded/batch.js';
import { storeCalls } from '../../storage/threaded/calls.js';
import { manage } from '../access/management.js';
import { messageOf, type RelayError } from '../event/errors.js';
import type { JsonObject } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import type { PublishStatus } from '../event/status.js';
import { backstageOf } from '../relay/backstage.js';
import { innerPeer } from '../relay/inner-peer.js';
import type { Peer } from '../relay/peer.js';
import { IMPORT_DOOR } from '../relay/policy.js';
import type { Relay } from '../relay/relay.js';
import type { Removal } from '../relay/store.js';
import type { GroupOrder } from '../wire/work.js';
import { backendOf, type Config } from './config.js';
import { serveLocally } from './local-socket.js';
import type { Access } from './start-access.js';
import { type SyncRequest, syncWith } from './sync.js';

export type ImportResult = PublishStatus | Pick<RelayError, 'code' | 'message' | 'detail'>;

export function importEvents(peer: Peer, events: readonly EventRecord[]): Promise<ImportResult[]> {
  const plain = ({ code, message, detail }: RelayError): ImportResult => ({ code, message, detail });
  return Promise.all(events.map((event) => peer.published(event).catch(plain)));
}

function controlCalls(
  storage: Config['storage'],
  relay: Relay,
  store: ManagedStore,
  { membrane, anp2 }: Access,
  importer: Peer,
  gone: AbortSignal,
) {
  // Events come in only through the pipeline, and the store is the relay's to close.
  const { append: _append, restore: _restore, close: _close, ...allowed } = storeCalls(store);
  return {
    ...allowed,
    storage: () => backendOf(storage),
    usesStorage: (named: string) => named === storage,
    sync: (request: SyncRequest) => syncWith({ anp2, membrane }, request, gone),
    import: (bytes: Uint8Array) => importEvents(importer, unpackEvents(bytes)),
    /** The command has looked up their copies, and sent those first. */
    async remove({ bytes, removal }: { bytes: Uint8Array; removal: Removal }) {
      await backstageOf(relay).removals.remove(unpackEvents(bytes), removal);
      return store.head;
    },
    async manageGroups({ order, owner }: { order: GroupOrder; owner: string | undefined }) {
      const { events, ...report } = await backstageOf(relay).groups.manage(order, { owner, client: undefined });
      return { report, bytes: packEvents(events) };
    },
    scrubViews: () => anp2.scrub(),
    manage: ({ method, params }: { method: string; params: readonly unknown[] }) =>
      Promise.resolve(relay.sync()).then(() => manage(membrane, method, params)),
  };
}

export type ControlCalls = ReturnType<typeof controlCalls> & { status: () => JsonObject };

/** Returns how to stop. Where the folder cannot hold a socket, the relay says so and runs without. */
export async function listenForControl(
  config: Config,
  relay: Relay,
  store: ManagedStore,
  access: Access,
  status: () => JsonObject,
): Promise<() => unknown> {
  try {
    return await serveLocally(config.data, (socket) => {
      const importer = innerPeer(relay, IMPORT_DOOR);
      const gone = new AbortController();
      socket.on('close', () => {
        importer.close();
        gone.abort();
      });
      return { ...controlCalls(config.storage, relay, store, access, importer, gone.signal), status };
    });
  } catch (error) {
    relay.report(new Error(`backup, export and the like will need this relay stopped: ${messageOf(error)}`));
    return () => {};
  }
}
