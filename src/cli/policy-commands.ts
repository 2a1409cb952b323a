import { isIP } from 'node:net';
import { Command, InvalidArgumentError, Option } from 'commander';
import { addExamples, repeated } from './client-options.js';
import { lazily } from './lazily.js';
import { addSettings } from './settings.js';

const actions = () => import('./policy-actions.js');

const DOORS = ['quic', 'tcp', 'ws', 'nostr', 'anp2', 'http', 'peer', 'import', 'bridge', 'release'];

function ipAddress(text: string): string {
  if (!isIP(text)) throw new InvalidArgumentError('It must be an IPv4 or IPv6 address.');
  return text;
}

function onFolder(command: Command, name: 'admin' | 'list' | 'show' | 'release' | 'drop'): Command {
  return addSettings(lazily(command, actions, name), ['data', 'storage', 'policy', 'carriers']);
}

export function policyCommands(): Command[] {
  const test = lazily(new Command('test'), actions, 'test')
    .description("try rules on a file of events, and print each event's verdict as JSON Lines")
    .argument('<rules>', 'the rule file')
    .argument('[events]', 'a file as for import, or - for standard input', '-')
    .addOption(
      new Option('--on <stage>', 'which rules to try; egress is for events that are sent on to another relay')
        .choices(['publish', 'read', 'egress'])
        .default('publish'),
    )
    .addOption(
      new Option('--door <name>', 'the listener, gateway or other way by which they arrive')
        .choices(DOORS)
        .default('quic'),
    )
    .option('--address <ip>', "the client's address", ipAddress, '127.0.0.1')
    .option('--identity <key>', 'a key that the client has proved to hold; may be repeated', repeated(String))
    .option('--destination <url>', 'with --on egress, where the events are sent')
    .option(
      '--carriers',
      'look into carriers (events with a typed payload), whose protocols must come earlier in the file',
    );
  const example = 'aether policy test rules.yaml events.jsonl --door nostr';
  addExamples(test, example);
  const ids = (name: string, description: string): Command =>
    new Command(name).description(description).argument('<id...>', "the events' ids");
  const admin = new Command('admin')
    .description('change or show the allow and ban lists of a data folder, by the management methods of NIP-86')
    .argument('<method>', 'such as banpubkey; supportedmethods lists them all')
    .argument('[params...]');
  return [
    addExamples(new Command('policy'), example).description('work with rule files').addCommand(test),
    addExamples(new Command('quarantine'), 'aether quarantine list', 'aether quarantine release <id>')
      .description('review the events that rules have held back')
      .addCommand(onFolder(new Command('list').description('print what is held as JSON Lines, oldest first'), 'list'))
      .addCommand(onFolder(ids('show', 'print held events'), 'show'))
      .addCommand(onFolder(ids('release', 'publish held events'), 'release'))
      .addCommand(onFolder(ids('drop', 'discard held events'), 'drop')),
    addExamples(onFolder(admin, 'admin'), 'aether admin banpubkey <key> "spam"', 'aether admin listbannedpubkeys'),
  ];
}
