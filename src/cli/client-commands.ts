// The commands that agents use. Each one's work is in the file of its name.
import { Command, Option } from 'commander';
import { DEFAULT_LIMIT } from '../client/query-result.js';
import {
  addExamples,
  addRelayFlags,
  addSignInFlags,
  keyAndValue,
  protocolOption,
  repeated,
  wholeNumber,
} from './client-options.js';
import { addFilterFlags } from './filter-flags.js';
import { lazily } from './lazily.js';

function keygenCommand(): Command {
  return addExamples(
    lazily(new Command('keygen'), () => import('./keygen.js'), 'keygen'),
    'aether keygen agent.key',
    'aether keygen --protocol nostr | jq -r .secret',
  )
    .description("make an agent's key, and print its public half")
    .argument('[file]', 'where to save the secret; without it, the secret is printed too')
    .addOption(protocolOption('which public key to print; Aether, the default, and ANP2 share theirs'));
}

function publishCommand(): Command {
  const command = addSignInFlags(
    addRelayFlags(lazily(new Command('publish'), () => import('./publish.js'), 'publish')),
    'sign, and sign in, with the key in this file; without it, a throwaway key signs',
  )
    .description("sign and publish events, and print the relay's answers as JSON Lines")
    .argument('[content]', 'the content, or - for the bytes of standard input')
    .option('--json', 'read JSON from standard input: signed events, or {kind, tags, content} to be signed')
    .addOption(protocolOption("what to sign in (default: the key file's own, or else aether)"))
    .option('--kind <n>', "the event's kind (default: 1)", wholeNumber)
    .option('--tag <key=value>', 'a tag; may be repeated', repeated(keyAndValue));
  return addExamples(
    command,
    'aether publish "hello" --key agent.key --tag t=tasks',
    'aether publish - --kind 20001 < reading.bin',
    "tail -f app.log | jq --unbuffered -cR '{content: .}' | aether publish --json",
    'aether query --url https://old.example --all | aether publish --json',
  );
}

function subscribeCommand(): Command {
  const command = addFilterFlags(
    addSignInFlags(addRelayFlags(lazily(new Command('subscribe'), () => import('./subscribe.js'), 'subscribe'))),
    'aether',
  )
    .description('print matching events as JSON Lines as they come, connecting again if need be')
    .option('--limit <n>', 'begin with this many stored events, newest first', wholeNumber)
    .option('--after <cursor>', 'begin with everything stored after this cursor; 0 is the start')
    .option('--count <n>', 'exit after this many events', wholeNumber)
    .option('--group <name>', "share the events with the other members of this group of --key's")
    .option('--durable', 'have the relay keep the place of the group, and mark each event as done once it is printed')
    .option('--chain <file>', "capability tokens, as JSON, that let --key into another key's group");
  return addExamples(
    command,
    'aether subscribe --kind 1 --tag t=tasks | jq -r .content',
    'aether subscribe --protocol nostr,anp2 --limit 20',
    'aether subscribe --tag t=jobs --group printers --durable --key team.key',
  );
}

function queryCommand(): Command {
  const command = addFilterFlags(
    addSignInFlags(addRelayFlags(lazily(new Command('query'), () => import('./query.js'), 'query'))),
    'aether',
  )
    .description('print stored events as JSON Lines, newest first')
    .option('--limit <n>', `at most this many for each filter (default: ${DEFAULT_LIMIT})`, wholeNumber)
    .addOption(new Option('--all', 'every match').conflicts('limit'));
  return addExamples(
    command,
    'aether query --kind 1 --limit 10 | jq -r .content',
    'aether query --since 1h --key member.key',
    'aether query --protocol nostr --since 2026-01-31 --all',
    'aether query --search "night train" --limit 20',
  );
}

export function clientCommands(): Command[] {
  return [keygenCommand(), publishCommand(), subscribeCommand(), queryCommand()];
}
