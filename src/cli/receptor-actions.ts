import { parsed } from '../carrier/refs.js';
import { encodeUtf8 } from '../event/bytes/platform.js';
import { anyKey } from '../files/key-schema.js';
import { counted, printable } from '../files/progress.js';
import { type Graph, readGraph } from '../receptors/graph.js';
import { Journal } from '../receptors/journal.js';
import { replay as replayRun } from '../receptors/replay.js';
import { runGraph } from '../receptors/run.js';
import { traceOf } from '../receptors/trace.js';
import { TRACE_FORMATS } from '../receptors/trace-formats.js';
import type { RelayFlags } from './client-options.js';
import { connectTo, relayOf } from './connect.js';
import { readKeyFile } from './key-file.js';
import { jsonLine, printAll } from './output.js';

interface GraphFlags {
  readonly state?: string;
}

function stateOf({ state }: GraphFlags, { name }: Graph): string {
  return state ?? `./receptors-${name}`;
}

async function run(flags: GraphFlags & RelayFlags & { once?: boolean }, path: string): Promise<void> {
  const [graph, stop] = [readGraph(path), new AbortController()];
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stop.abort());
  process.stdout.on('error', () => {});
  await runGraph(graph, {
    ...flags,
    ...relayOf(flags),
    state: stateOf(flags, graph),
    secret: flags.key === undefined ? undefined : readKeyFile(flags.key, 'aether').bytes,
    signal: stop.signal,
    onHop: (record) => process.stdout.write(jsonLine(record)),
    warn: (message) => console.error(printable(message)),
  });
}

async function withJournal(
  flags: GraphFlags,
  path: string,
  work: (journal: Journal, graph: Graph) => unknown,
): Promise<void> {
  const graph = readGraph(path);
  const journal = new Journal(stateOf(flags, graph), 'existing');
  try {
    await work(journal, graph);
  } finally {
    journal.close();
  }
}

function replay(flags: GraphFlags & { from: number }, path: string): Promise<void> {
  return withJournal(flags, path, async (journal, graph) => {
    if (!journal.hopAt(flags.from)) throw new Error(`the run has no hop from checkpoint ${flags.from} on`);
    const counts = { same: 0, kept: 0, different: 0 };
    for await (const { record, verdict, difference } of replayRun(graph, journal, flags.from)) {
      counts[verdict]++;
      if (difference) console.log(printable(`#${record.checkpoint} ${record.from} → ${record.to}: ${difference}`));
    }
    console.log(
      `${counted(counts.same, 'hop')} the same, ${counts.different} different, ${counts.kept} kept as recorded`,
    );
    if (counts.different > 0) process.exitCode = 1;
  });
}

async function trace(
  flags: RelayFlags & { format: keyof typeof TRACE_FORMATS; runner?: string[] },
  id: string,
): Promise<void> {
  const { format, runner = [] } = flags;
  const runners = runner.map((text) => parsed(anyKey, text, 'runner'));
  const relay = await connectTo(flags);
  const found = await traceOf(relay, id, runners).finally(() => relay.close());
  await printAll([encodeUtf8(`${TRACE_FORMATS[format](found)}\n`)]);
}

export const ACTIONS = {
  run,
  replay,
  trace,
  held: (flags: GraphFlags, path: string) =>
    withJournal(flags, path, (journal) => printAll(journal.held().map(jsonLine))),
  release: (flags: GraphFlags, path: string, checkpoint: number) =>
    withJournal(flags, path, (journal) => journal.decide(checkpoint, true)),
  drop: (flags: GraphFlags, path: string, checkpoint: number) =>
    withJournal(flags, path, (journal) => journal.decide(checkpoint, false)),
};
