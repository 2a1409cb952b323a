import { unwatchFile, watchFile } from 'node:fs';
import { Inspector } from '../access/inspector.js';
import { Ruleset, type RulesetOptions } from '../access/ruleset.js';
import { messageOf } from '../event/errors.js';
import { createSigner } from '../event/sign.js';
import { loadSecret } from '../files/secret-files.js';
import { readYamlFile } from '../files/yaml-file.js';
import type { Config } from './config.js';
import { type Log, throttled } from './log.js';

/** Polled, because a watcher loses a file that an editor or a deployment replaces. */
const POLL_MS = 500;

export function readRules(path: string | undefined, options: RulesetOptions): Ruleset {
  const file = path === undefined ? { rules: [] } : readYamlFile(path);
  try {
    return new Ruleset(file, options);
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error)}`);
  }
}

export function openInspector({ policy, carriers, data }: Config, log: Log): Inspector {
  return new Inspector(
    readRules(policy, optionsOf(carriers, log)),
    carriers,
    createSigner('aether', loadSecret(data, 'agent.key')),
  );
}

function optionsOf(carriers: boolean, log: Log): RulesetOptions {
  const warn = throttled(log, 'warn');
  return { carriers, onFault: (rule, cause) => warn(rule, { rule, cause }, 'a rule could not be evaluated') };
}

/** Keeps the inspector's rules in step with their file. */
export function followRules(
  { policy, carriers }: Config,
  inspector: Inspector,
  log: Log,
  onChange: () => void,
): { reload(): void; stop(): void } | undefined {
  if (policy === undefined) return undefined;
  const reload = (): void => {
    const rules = readRules(policy, { ...optionsOf(carriers, log), previous: inspector.rules });
    if (rules.ref !== inspector.rules.ref) log.info({ rules: rules.size, ruleset: rules.ref }, 'rules reloaded');
    inspector.rules = rules;
    onChange();
  };
  const look = (): void => {
    try {
      reload();
    } catch (error) {
      log.error({ cause: messageOf(error) }, 'the rule file is broken, so the old rules stay in force');
    }
  };
  watchFile(policy, { interval: POLL_MS, persistent: false }, look);
  // For a change made before the watcher's first look.
  const firstLook = setTimeout(look, POLL_MS).unref();
  const stop = (): void => {
    clearTimeout(firstLook);
    unwatchFile(policy, look);
  };
  return { reload, stop };
}
