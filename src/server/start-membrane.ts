import { Membrane } from '../access/membrane.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';
import type { Log } from './log.js';

/** CEL, YAML and JSON Schema are loaded only where there are rules or carriers. */
export async function startMembrane(
  relay: Relay,
  config: Config,
  log: Log,
  onNewRules = (): unknown => undefined,
): Promise<{ membrane: Membrane; stop(): void }> {
  if (config.policy === undefined && !config.carriers)
    return { membrane: await Membrane.start(relay, undefined, config), stop() {} };
  const { openInspector, followRules } = await import('./rule-file.js');
  const inspector = openInspector(config, log);
  const membrane = await Membrane.start(relay, inspector, config);
  return {
    membrane,
    stop: followRules(config, inspector, log, () => {
      membrane.followRules();
      onNewRules();
    }),
  };
}
