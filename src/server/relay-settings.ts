// What a program passes to `createRelay`.
import { callback, isRecord, wrong } from '../client/input/values.js';
import type { Store } from '../relay/store.js';
import { type Config, parseConfig, SETTINGS } from './config.js';
import { createLog, type Log } from './log.js';
import { withOwnNames } from './typed-settings.js';

export interface RelaySettings extends Partial<Config> {
  /** A store of your own, in place of `storage`. It stays yours to close, after the relay. */
  readonly store?: Store;
  /** In place of JSON lines on standard error. */
  readonly log?: Log;
  /** In place of `Date.now`, for tests of what time changes. */
  readonly now?: () => number;
}

export interface Setup {
  readonly config: Config;
  readonly store: Store | undefined;
  readonly log: Log;
  readonly now: () => number;
}

/** Settings that do nothing as the others stand, each with why. */
function idleSettings({ pow, powMax = pow, powKinds, rateLimit, addressRateLimit, ...config }: Config): string[] {
  return [
    config.memberPeers.length > 0 && config.read !== 'members' && 'member-peers does nothing without read members',
    powKinds && powMax === 0 && 'pow-kinds does nothing without pow',
    addressRateLimit && rateLimit === 0 && 'address-rate-limit does nothing while rate-limit is 0',
    config.embeddingsKey && !config.embeddingsUrl && 'embeddings-key does nothing without embeddings-url',
  ].filter((message) => typeof message === 'string');
}

export function readRelaySettings(given: RelaySettings): Setup {
  if (!isRecord(given as unknown)) throw wrong("createRelay's argument", 'an object such as { port: 7447 }', given);
  const { store, log: ownLog, now = Date.now, ...settings } = given;
  if (store && typeof store.append !== 'function')
    throw wrong('store', 'a Store of your own (the built-in ones are named by storage)', store);
  if (ownLog && typeof ownLog.warn !== 'function')
    throw wrong('log', 'a logger such as console (a level goes in logLevel)', ownLog);
  const config = parseConfig({ logLevel: 'warn', ...withOwnNames(settings, SETTINGS) });
  const log = ownLog ?? createLog(config.logLevel);
  for (const message of idleSettings(config)) log.warn({}, message);
  if (store && !['memory', undefined].includes(settings.storage)) log.warn({}, 'storage does nothing beside store');
  return { config, store, log, now: callback(now, 'now') };
}
