#!/usr/bin/env node
import { Command } from 'commander';
import { messageOf } from '../event/errors.js';
import { printable } from '../files/progress.js';
import { VERSION } from '../server/version.js';
import { takeAsTyped } from './as-typed.js';
import { clientCommands } from './client-commands.js';
import { addExamples } from './client-options.js';
import { dataCommands } from './data-commands.js';
import { groupsCommand } from './group-commands.js';
import { policyCommands } from './policy-commands.js';
import { receptorCommands } from './receptor-commands.js';
import { serveCommand } from './serve.js';
import { statusCommand } from './status.js';

const program = new Command('aether').description('A relay for signed agent events').version(VERSION);
const commands = [
  serveCommand(),
  statusCommand(),
  ...clientCommands(),
  ...dataCommands(),
  groupsCommand(),
  ...policyCommands(),
  ...receptorCommands(),
];
for (const command of commands) program.addCommand(command);
takeAsTyped(program);
addExamples(program, 'aether serve', 'aether subscribe --kind 1', 'aether publish "hello"', 'aether help publish');

try {
  await program.parseAsync();
} catch (error) {
  console.error(`aether: ${printable(messageOf(error))}`);
  process.exitCode = 1;
}
