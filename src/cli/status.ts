import { Command } from 'commander';
import { addExamples, addRelayFlags } from './client-options.js';
import { lazily } from './lazily.js';
import { addSettings } from './settings.js';

export function statusCommand(): Command {
  const command = lazily(new Command('status'), () => import('./status-action.js'), 'status').description(
    'print as JSON whether a relay is running, and how it is doing; exit with 1 if it is not',
  );
  // Commander would not tell the action whether a URL was typed or came from the variable.
  command.hook('preAction', () => {
    const isTyped = (name: string): boolean => command.getOptionValueSource(name) === 'cli';
    if (!isTyped('data') && !isTyped('config')) return;
    if (isTyped('url')) throw new Error('give --url or a data folder, not both');
    command.setOptionValue('url', undefined);
  });
  return addExamples(
    addSettings(addRelayFlags(command), ['data']),
    'aether status --data /var/lib/aether',
    'aether status --url https://relay.example | jq .connections',
  );
}
