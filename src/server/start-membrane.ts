import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Membrane } from '../access/membrane.js';
import { PROTOCOLS } from '../event/rules.js';
import { loadSecret } from '../files/secret-files.js';
import { mirrorKeysOf } from '../network/bridge/mirrors.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';
import type { Log } from './log.js';

/** The keys by which the bridge, if it has ever run here, mirrors this one's events. */
function aliasesIn(data: string, pubkey: string): string[] {
  if (!existsSync(join(data, 'bridge.key'))) return [];
  const secret = loadSecret(data, 'bridge.key');
  return PROTOCOLS.flatMap((protocol) => mirrorKeysOf(secret, { protocol, pubkey }));
}

/** CEL, YAML and JSON Schema are loaded only where there are rules or carriers. */
export async function startMembrane(
  relay: Relay,
  config: Config,
  log: Log,
): Promise<{ membrane: Membrane; stop(): void }> {
  const aliasesOf = (pubkey: string): string[] => aliasesIn(config.data, pubkey);
  if (config.policy === undefined && !config.carriers)
    return { membrane: await Membrane.start(relay, undefined, aliasesOf), stop() {} };
  const { openGate, followRules } = await import('./rule-file.js');
  const gate = openGate(config, log);
  const membrane = await Membrane.start(relay, gate, aliasesOf);
  return { membrane, stop: followRules(config, gate, log, () => membrane.arm()) };
}
