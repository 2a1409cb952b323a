import { holdDataFolder } from '../files/data-folder.js';
import { backendOf } from './config.js';
import { faultReporter } from './log.js';
import { openStore } from './open-store.js';
import { type RelaySettings, readRelaySettings, type Setup } from './relay-settings.js';
import type { Cleanup, RunningRelay } from './start-serving.js';
import { VERSION } from './version.js';

export type { RelaySettings, RunningRelay };

/** Starts a relay with all its listeners. If it cannot, it undoes what it did and throws one line that says why. */
export async function createRelay(settings: RelaySettings = {}): Promise<RunningRelay> {
  const setup = readRelaySettings(settings);
  const { config, store, log } = setup;
  const report = faultReporter(log);
  const cleanups: Cleanup[] = [];
  const undo = async (): Promise<void> => {
    for (const cleanup of cleanups.reverse()) await Promise.resolve().then(cleanup).catch(report);
  };
  try {
    const running = await start(setup, cleanups);
    let closing: Promise<void> | undefined;
    const { storage, durability } = config;
    log.info(
      {
        version: VERSION,
        ...running.urls,
        storage: store ? 'own' : backendOf(storage),
        durability,
        head: running.relay.head,
      },
      'started',
    );
    return { ...running, close: () => (closing ??= undo().then(() => log.info({}, 'stopped'))) };
  } catch (error) {
    await undo();
    throw error;
  }
}

async function start(setup: Setup, cleanups: Cleanup[]): Promise<Omit<RunningRelay, 'close'>> {
  const { config, store } = setup;
  cleanups.push(holdDataFolder(config.data));
  // Most of the code is loaded while the store's threads load theirs. A failure is thrown below, once the store is open.
  const loading = import('./start-serving.js');
  loading.catch(() => {});
  const builtIn = store ? undefined : await openStore(config);
  cleanups.push(() => builtIn?.close());
  return (await loading).startServing(setup, builtIn, cleanups);
}
