// What holds for the flags and variables of every command, so that no command has to see to it.
import type { Argument, Command, Option } from 'commander';
import { withHome } from '../files/home-path.js';
import { nearestName, suggestion } from '../files/nearest-name.js';
import { warnOnce } from '../files/warn-once.js';
import { SETTINGS } from '../server/config.js';
import { PATH_VALUES } from '../server/typed-settings.js';
import { variableName } from './settings.js';

const PREFIX = 'AETHER_';
const VARIABLES = [...Object.keys(SETTINGS), 'config', 'url', 'relayKey'].map(variableName);
/** Without one of these, a relay or a command would be less guarded than it was meant to be. */
const GUARDS = ['relayKey', 'policy', 'writePolicy', 'read', 'privateKinds', 'tls', 'requireNoiseXx'].map(variableName);
/** Kubernetes sets these for a service that is named aether. */
const FOREIGN = /^AETHER_(\w+_)?(SERVICE_|PORT_\d)/;
const PATH_NAMES = [...PATH_VALUES, 'graph', 'rules', 'events'];

function readFirst(input: Option | Argument, read: (text: string) => string): void {
  const { parseArg = (text: string): unknown => text } = input;
  input.argParser((text: string, earlier: unknown) => parseArg.call(input, read(text), earlier));
}

/** The last one counts. A setting is left out, since scripts override those on purpose. */
function warnIfRepeated(command: Command, option: Option): void {
  let earlier: string | undefined;
  command.on(`option:${option.name()}`, (text: string) => {
    const addsUp = Array.isArray(command.getOptionValue(option.attributeName()));
    if (earlier !== undefined && earlier !== text && !addsUp)
      warnOnce(`${option.long} is given more than once, and only the last one counts`);
    earlier = text;
  });
}

function checkVariables(command: Command): void {
  const own = command.options.map((option) => variableName(option.attributeName()));
  const tails = VARIABLES.map((name) => name.slice(PREFIX.length));
  for (const [name, value] of Object.entries(process.env)) {
    if (!value || !name.toUpperCase().startsWith(PREFIX) || VARIABLES.includes(name) || FOREIGN.test(name)) continue;
    const tail = nearestName(name.slice(PREFIX.length), tails);
    const meant = tail && PREFIX + tail;
    if (own.includes(name)) warnOnce(`the variable ${name} is not read; give the flag`);
    else if (meant && own.includes(meant) && GUARDS.includes(meant) && !process.env[meant])
      throw new Error(`there is no variable ${name}${suggestion(meant)}`);
    else if (command.name() === 'serve' || (meant && own.includes(meant)))
      warnOnce(`there is no variable ${name}, so that is ignored${suggestion(meant)}`);
  }
}

function adapt(command: Command): void {
  for (const option of command.options) {
    if (option.attributeName() in SETTINGS) continue;
    if (option.argChoices) readFirst(option, (text) => text.toLowerCase());
    if (PATH_VALUES.some((name) => option.flags.includes(`<${name}>`))) readFirst(option, withHome);
    if (option.required) warnIfRepeated(command, option);
  }
  for (const argument of command.registeredArguments) {
    if (PATH_NAMES.includes(argument.name())) readFirst(argument, withHome);
  }
  command.commands.forEach(adapt);
}

/** A choice may be in any letter case and a path may begin with `~`; what would be ignored is pointed out. */
export function takeAsTyped(program: Command): void {
  adapt(program);
  program.hook('preAction', (_, command) => checkVariables(command));
}
