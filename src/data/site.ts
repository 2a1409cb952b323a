import { rmSync } from 'node:fs';
import type { ManagedStore } from '../../storage/indexed/managed.js';
import type { Readable } from '../../storage/rescue/open.js';
import { packEvents, unpackEvents } from '../../storage/threaded/batch.js';
import type { StoreCalls } from '../../storage/threaded/calls.js';
import { RemoteStore } from '../../storage/threaded/remote-store.js';
import { manage } from '../access/management.js';
import { messageOf } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { FolderHeldError, holdDataFolder } from '../files/data-folder.js';
import { backstageOf } from '../relay/backstage.js';
import type { GroupAnswer } from '../relay/groups/management.js';
import { innerPeer } from '../relay/inner-peer.js';
import { IMPORT_DOOR } from '../relay/policy.js';
import { Relay } from '../relay/relay.js';
import { Removals } from '../relay/upkeep/removals.js';
import { backendOf, type Config, limitsOf, parseConfig, privateKindsOf } from '../server/config.js';
import { type ControlCalls, type ImportResult, importEvents } from '../server/control.js';
import { callLocally } from '../server/local-socket.js';
import { createLog } from '../server/log.js';
import { backendsIn, openStore, openStoreForRescue } from '../server/open-store.js';
import { type RunningAccess, startAccess, viewsFolder } from '../server/start-access.js';
import { startMembrane } from '../server/start-membrane.js';
import { type SyncRequest, type SyncResult, syncWith } from '../server/sync.js';
import { contentRefusal } from '../society/content.js';
import type { GroupOrder } from '../wire/work.js';

/** A data folder, opened here or reached through the relay that is running on it. */
export interface Site {
  readonly storage: ReturnType<typeof backendOf>;
  readonly store: ManagedStore;
  /** Puts the events through the pipeline. Calls take effect in order. */
  import(events: readonly EventRecord[]): Promise<ImportResult[]>;
  /** Removes these events for good, but not their copies. */
  erase(events: readonly EventRecord[]): Promise<void>;
  /** Takes what is left of erased events out of the files of ANP2's views. */
  scrubViews(): Promise<void>;
  sync(request: SyncRequest): Promise<SyncResult>;
  /** One of NIP-86's methods. */
  manage(method: string, params: readonly unknown[]): Promise<unknown>;
  /** Without an owner, it is about everyone's groups. */
  manageGroups(order: GroupOrder, owner: string | undefined): Promise<GroupAnswer>;
  close(): Promise<void>;
}

export async function withSite<Result>(
  config: Config,
  mode: 'existing' | 'create',
  work: (site: Site) => Promise<Result>,
): Promise<Result> {
  const site = await openSite(config, mode);
  try {
    return await work(site);
  } finally {
    await site.close();
  }
}

type Records = Pick<Site, 'storage'> & { readonly store: Readable };

/** For what only reads the records. A stopped store is not written to, so it may be damaged or on a full disk. */
export async function withRecords<Result>(config: Config, work: (site: Records) => Promise<Result>): Promise<Result> {
  const running = await reachMeantRelay(config);
  if (running) return work(running).finally(() => running.close());
  const release = holdStopped(config, 'existing');
  try {
    const store = await openStoreForRescue(config);
    return await work({ storage: backendOf(config.storage), store }).finally(() => store.close());
  } finally {
    release();
  }
}

async function openSite(config: Config, mode: 'existing' | 'create'): Promise<Site> {
  const running = await reachMeantRelay(config);
  if (running) return running;
  const release = holdStopped(config, mode);
  try {
    return openedHere(config, await openStore(config), release);
  } catch (error) {
    release();
    throw error;
  }
}

async function reachMeantRelay(config: Config): Promise<Site | undefined> {
  const running = await reachRelay(config).catch(() => undefined);
  if (!running || running.isMeant) return running;
  await running.close();
  throw new Error(
    `the relay that runs in ${config.data} has another store (${running.storage}): leave out --storage, or give another --data`,
  );
}

/** Returns how to let go of the folder. */
function holdStopped(config: Config, mode: 'existing' | 'create'): () => void {
  if (config.storage === 'memory')
    throw new Error(`no relay runs in ${config.data}, and memory keeps nothing without one`);
  if (mode === 'existing' && backendOf(config.storage) !== 'postgres' && backendsIn(config.data).length === 0)
    throw new Error(`there is no store in ${config.data}`);
  try {
    return holdDataFolder(config.data);
  } catch (error) {
    if (!(error instanceof FolderHeldError)) throw error;
    throw new Error(`${config.data} is in use by another command, or by a relay that does not answer on its socket`);
  }
}

function openedHere(config: Config, store: ManagedStore, release: () => void): Site {
  const reported = new Set<string>();
  const report = (error: unknown): void => {
    if (!reported.has(messageOf(error))) console.error(`aether: ${messageOf(error)}`);
    reported.add(messageOf(error));
  };
  const startPipeline = async () => {
    const relay = await Relay.start({ store, limits: limitsOf(config), report });
    relay.addPolicy({ review: contentRefusal });
    const { membrane, departures, stop, close } = await startMembrane(relay, config, createLog('warn')).catch(
      async (error: unknown) => {
        await relay.close();
        throw error;
      },
    );
    const end = async (): Promise<void> => {
      await departures.eraser.run().then(stop);
      await relay.close().finally(close);
    };
    return { relay, membrane, peer: innerPeer(relay, IMPORT_DOOR), end };
  };
  let removals: Removals | undefined;
  let hasErasedAnp2 = false;
  let pipeline: ReturnType<typeof startPipeline> | undefined;
  return {
    storage: backendOf(config.storage),
    store,
    async import(events) {
      pipeline ??= startPipeline();
      return importEvents((await pipeline).peer, events);
    },
    async erase(events) {
      hasErasedAnp2 ||= events.some(({ protocol }) => protocol === 'anp2');
      removals ??= await Removals.of(store);
      await removals.remove(events, 'for good');
    },
    async scrubViews() {
      // They hold names from those events. The next start builds them anew.
      if (hasErasedAnp2) rmSync(viewsFolder(config.data), { recursive: true, force: true });
    },
    async sync(request) {
      const relay = await Relay.start({
        store,
        limits: limitsOf(config),
        privateKinds: privateKindsOf(config),
        report,
      });
      let access: RunningAccess | undefined;
      try {
        access = await startAccess(relay, config, createLog('warn'), 'one command');
        return await syncWith(access, request, new AbortController().signal);
      } finally {
        await access?.departures.eraser.run();
        await access?.stop();
        await relay.close();
        await access?.close();
      }
    },
    async manage(method, params) {
      if (['releaseevent', 'allowevent'].includes(method) && config.policy === undefined) {
        throw new Error('with the relay stopped, this needs its --policy, whose redactions still hold');
      }
      pipeline ??= startPipeline();
      return manage((await pipeline).membrane, method, params);
    },
    async manageGroups(order, owner) {
      pipeline ??= startPipeline();
      return backstageOf((await pipeline).relay).groups.manage(order, { owner, client: undefined });
    },
    async close() {
      await (await pipeline?.catch(() => undefined))?.end();
      await store.close().finally(release);
    },
  };
}

async function reachRelay({ data, storage }: Config): Promise<Site & { isMeant: boolean }> {
  const relay = await callLocally<StoreCalls & ControlCalls>(data);
  const close = async (): Promise<void> => relay.close();
  const faults = (): Promise<string[]> => relay.call('faults', undefined);
  const store = await RemoteStore.open({ writer: relay, reader: relay, faults, close });
  return {
    // The default says nothing of what the user wants.
    isMeant: storage === parseConfig({}).storage || (await relay.call('usesStorage', storage)),
    storage: await relay.call('storage', undefined),
    store,
    import: (events) => relay.call('import', packEvents(events)),
    erase: (events) => store.remove(events, 'for good'),
    scrubViews: () => relay.call('scrubViews', undefined),
    sync: (request) => relay.call('sync', request),
    manage: (method, params) => relay.call('manage', { method, params }),
    async manageGroups(order, owner) {
      const { report, bytes } = await relay.call('manageGroups', { order, owner });
      return { ...report, events: unpackEvents(bytes) };
    },
    close,
  };
}
