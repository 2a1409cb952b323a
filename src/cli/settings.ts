import { type Command, Option } from 'commander';
import { isObject, type JsonObject } from '../event/json/json.js';
import { withHome } from '../files/home-path.js';
import { readJsonFile } from '../files/text-file.js';
import { type Config, parseConfig, SETTINGS } from '../server/config.js';
import { flagName, withOwnNames } from '../server/typed-settings.js';

const KEYS = Object.keys(SETTINGS) as (keyof Config)[];

export function variableName(key: string): string {
  return `AETHER_${flagName(key).replaceAll('-', '_').toUpperCase()}`;
}

/** A list's flag may be given again, and adds to it. `none` is no item, and starts the list afresh. */
function addedTo(text: string, earlier: string | undefined): string {
  return earlier && ![earlier, text].some((each) => each.toLowerCase() === 'none') ? `${earlier},${text}` : text;
}

/** Gives the command a flag for each of the settings. */
export function addSettings(command: Command, keys: readonly (keyof Config)[] = KEYS): Command {
  command.option('--config <file>', 'JSON file whose keys are these flags');
  for (const key of keys) {
    const { value, description, fallback = '' } = SETTINGS[key];
    const help = value && String(fallback) ? `${description} (default: ${fallback})` : description;
    const option = new Option(`--${flagName(key)}${value ? ` <${value}>` : ''}`, help);
    if (Array.isArray(fallback) || value === 'kinds') option.argParser(addedTo);
    command.addOption(option);
  }
  return command;
}

/** A flag wins over a variable, and a variable over the file. */
export function readSettings(flags: object, env: NodeJS.ProcessEnv = process.env): Config {
  const path = (flags as { config?: string }).config ?? env.AETHER_CONFIG;
  const given = Object.entries(flags).filter(([key]) => key in SETTINGS);
  const variables = KEYS.map((key) => [key, env[variableName(key)]]).filter(([, value]) => value);
  return parseConfig({
    ...(path ? readConfigFile(withHome(path)) : {}),
    ...Object.fromEntries([...variables, ...given]),
  });
}

function readConfigFile(path: string): JsonObject {
  const json = readJsonFile(path);
  if (!isObject(json)) throw new Error(`${path} must hold a JSON object`);
  return withOwnNames(json, SETTINGS, path);
}
