import { Command } from 'commander';
import type { GroupAction } from '../wire/work.js';
import { addExamples, addRelayFlags, addSignInFlags } from './client-options.js';
import { lazily } from './lazily.js';
import { addSettings } from './settings.js';

function groupCommand(action: GroupAction, description: string): Command {
  const command = lazily(new Command(action), () => import('./group-actions.js'), action).description(description);
  addSettings(command, ['data', 'storage']).option('--owner <key>', 'on a data folder, whose group is meant');
  return addSignInFlags(addRelayFlags(command), 'ask a relay, as the owner with the key in this file');
}

export function groupsCommand(): Command {
  const name = ['<name>', "the group's name"] as const;
  const ids = ['[id...]', 'the events; without any, all that were given up'] as const;
  return addExamples(new Command('groups'), 'aether groups list', 'aether groups revive jobs --key team.key')
    .description(
      'look after durable groups (queues of jobs): those in a data folder, or with --key your own at any relay',
    )
    .addCommand(groupCommand('list', 'print each group with its backlog, as JSON Lines').argument('[name]', name[1]), {
      isDefault: true,
    })
    .addCommand(groupCommand('dead', 'print the events that were given up, as JSON Lines').argument(...name))
    .addCommand(
      groupCommand('revive', 'put events that were given up back, to be handed out again')
        .argument(...name)
        .argument(...ids),
    )
    .addCommand(
      groupCommand('discard', 'take events off the list of those that were given up')
        .argument(...name)
        .argument(...ids),
    )
    .addCommand(groupCommand('remove', 'end a group, and forget its place').argument(...name));
}
