import { Command, Option } from 'commander';
import { addExamples, addRelayFlags, addSignInFlags, repeated, wholeNumber } from './client-options.js';
import { lazily } from './lazily.js';

const actions = () => import('./receptor-actions.js');

function onGraph(name: 'run' | 'replay' | 'held' | 'release' | 'drop', description: string): Command {
  return lazily(new Command(name), actions, name)
    .description(description)
    .argument('<graph>', 'the graph file')
    .option('--state <dir>', "the run's folder (default: ./receptors-<the graph's name>)");
}

export function receptorCommands(): Command[] {
  const run = addRelayFlags(
    onGraph('run', 'run a graph against a relay, and print each hop (one step along an edge) as JSON Lines'),
  )
    .option('--key <file>', "the runner's key, from keygen; without it, one is kept in the run's folder")
    .option('--once', "stop when the relay's stored carriers have been worked off");
  const replay = onGraph(
    'replay',
    "take a run's hops again with their recorded answers, and fail if a hash differs",
  ).option('--from <checkpoint>', 'the first hop', wholeNumber, 1);
  const decide = (name: 'release' | 'drop', description: string): Command =>
    onGraph(name, description).argument('<checkpoint>', "the hop's number", wholeNumber);
  const trace = addSignInFlags(addRelayFlags(lazily(new Command('trace'), actions, 'trace')))
    .description('show how a carrier (an event with a typed payload) passed through receptors')
    .argument('<id>', "a carrier's hash, or its event's id")
    .addOption(new Option('--format <name>', 'how to print it').choices(['tree', 'json', 'mermaid']).default('tree'))
    .option('--runner <key>', 'believe only hops that this key signed; may be repeated', repeated(String));
  return [
    addExamples(new Command('receptors'), 'aether receptors run graph.yaml', 'aether receptors replay graph.yaml')
      .description('run and replay graphs of receptors, which are sandboxed scripts that pass events to each other')
      .addCommand(addExamples(run, 'aether receptors run newsroom.yaml --url https://relay.example'))
      .addCommand(replay)
      .addCommand(onGraph('held', "print the hops that the graph's rules have quarantined"))
      .addCommand(decide('release', 'let a quarantined hop go on'))
      .addCommand(decide('drop', 'discard a quarantined hop')),
    addExamples(trace, 'aether trace hash://blake3/<hash> --format mermaid'),
  ];
}
