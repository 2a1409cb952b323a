// Gives the gate all its policies. Whatever lets events out of a store starts here, with or without listeners.
import { join } from 'node:path';
import type { Membrane } from '../access/membrane.js';
import { messageOf } from '../event/errors.js';
import { createSigner } from '../event/sign.js';
import { loadSecret } from '../files/secret-files.js';
import { readJsonFile } from '../files/text-file.js';
import type { Relay } from '../relay/relay.js';
import { Anp2 } from '../society/anp2.js';
import type { Authorities } from '../society/authorities.js';
import type { Config } from './config.js';
import type { Log } from './log.js';
import { checkSafeguards, noteSafeguards } from './safeguards.js';
import { type RunningMembrane, startMembrane } from './start-membrane.js';

export interface Access {
  readonly anp2: Anp2;
  readonly membrane: Membrane;
}

export interface RunningAccess extends Access, Pick<RunningMembrane, 'departures' | 'reloadRules'> {
  /** Before the relay closes. */
  stop(): Promise<void>;
  /** After it has. */
  close(): Promise<void>;
}

export function viewsFolder(data: string): string {
  return join(data, 'views');
}

async function loadAuthorities(path: string): Promise<Authorities> {
  const { readAuthorities } = await import('../society/authorities.js');
  return readAuthorities(readJsonFile(path)).catch((error: unknown) => {
    throw new Error(`${path}: ${messageOf(error)}`);
  });
}

export async function startAccess(
  relay: Relay,
  config: Config,
  log: Log,
  use: 'serving' | 'one command',
): Promise<RunningAccess> {
  const { embeddingsUrl: url, embeddingsModel: model, embeddingsKey: key, preferredBranch, publicUrl } = config;
  await checkSafeguards(relay, config);
  const anp2 = await Anp2.start(relay, {
    folder: config.storage === 'memory' ? undefined : viewsFolder(config.data),
    onLongRead: (events) =>
      log.warn({ events }, "reading the log for ANP2's views; the relay serves once that is done"),
    seeds: new Set(config.trustSeed),
    authorities: config.authorities === undefined ? undefined : await loadAuthorities(config.authorities),
    embeddings: url && model ? { url, model, key } : undefined,
    signer: createSigner('anp2', loadSecret(config.data, 'agent.key')),
    treasury: config.treasury,
    taskFee: config.taskFee,
    preferredBranch,
    publicUrl,
  });
  let running: RunningMembrane | undefined;
  const stop = async (): Promise<void> => {
    await Promise.all([running?.stop(), anp2.stop()]);
  };
  const close = (): Promise<void> => {
    running?.close();
    return anp2.close();
  };
  try {
    const note = async (): Promise<void> => {
      if (use === 'serving') await noteSafeguards(relay, config, membrane.hasRestrictingRules).catch(relay.report);
    };
    running = await startMembrane(relay, config, log, note);
    const { membrane, departures, reloadRules } = running;
    await note();
    if (config.read === 'members' && membrane.lists.allowed.pubkey.size === 0)
      log.warn({}, 'the allow list is empty, so nobody may read and anyone may write; see aether admin allowpubkey');
    if (use === 'serving') await anp2.census.start();
    return { anp2, membrane, departures, reloadRules, stop, close };
  } catch (error) {
    await stop().finally(close);
    throw error;
  }
}
