// The commands that work on a data folder, whether or not a relay is running on it.
import { Command, Option } from 'commander';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { addExamples } from './client-options.js';
import type * as Actions from './data-actions.js';
import { addFilterFlags } from './filter-flags.js';
import { lazily } from './lazily.js';
import { addSettings } from './settings.js';

function dataCommand(name: keyof typeof Actions.ACTIONS, description: string, ...examples: string[]): Command {
  const command = addExamples(
    lazily(new Command(name), () => import('./data-actions.js'), name),
    ...examples,
  ).description(description);
  return addSettings(command, [
    'data',
    'storage',
    ...(name === 'import' || name === 'sync'
      ? (['durability', 'maxEventBytes', 'policy', 'carriers', 'publicUrl'] as const)
      : []),
    ...(name === 'sync'
      ? ([
          'trustSeed',
          'authorities',
          'preferredBranch',
          'read',
          'memberPeers',
          'privateKinds',
          'inbox',
          'writePolicy',
          'writePolicySeconds',
          'lift',
        ] as const)
      : []),
  ]);
}

export function dataCommands(): Command[] {
  const filtered = (command: Command): Command => addFilterFlags(command, 'all');
  return [
    filtered(
      dataCommand(
        'import',
        'verify and store the events of a file: JSON Lines or a JSON list, gzipped or not',
        'aether import events.jsonl.gz --data /var/lib/aether',
        'strfry export | aether import --kind 0,1',
      ).argument('[file]', 'the file, or - for standard input', '-'),
    ),
    filtered(
      dataCommand(
        'export',
        'print stored events as JSON Lines, in the order stored',
        'aether export | gzip > events.jsonl.gz',
        'aether export --protocol nostr --since 2026-01-01',
      ),
    ),
    dataCommand(
      'backup',
      'copy the store and the keys into a new data folder',
      'aether backup /backups/monday --data /var/lib/aether',
      'aether backup ./moved --to-storage rocksdb',
    )
      .argument('<folder>', 'where to; it must be new or empty')
      .addOption(new Option('--to-storage <name>', "the copy's backend, if it is to differ").choices(DISK_BACKENDS)),
    addFilterFlags(
      dataCommand(
        'sync',
        'compare the store with a Nostr relay (NIP-77), and copy the events that are missing',
        'aether sync wss://relay.example --kind 0,1',
        'aether sync wss://relay.example --direction none',
      )
        .argument('<url>', 'the other relay')
        .addOption(
          new Option('--direction <way>', 'down is from there to here; none only counts')
            .choices(['down', 'up', 'both', 'none'])
            .default('down'),
        ),
      'nostr',
    ),
    dataCommand('check', 'verify every event and every index entry', 'aether check --rebuild').option(
      '--rebuild',
      'add the index entries that are missing, and drop those that belong to no event',
    ),
    filtered(
      dataCommand(
        'delete',
        'remove the matching events for good, and refuse them from then on',
        'aether delete --author 3bf0c63f --dry-run',
        'aether delete --id 5c83da77af1dec6d7289834998ad7aafbd9e2191396d75ec3cc27f5a77226f36',
      ).option('--dry-run', 'print the events that would go, and change nothing'),
    ),
  ];
}
