import { RELEASED, UNMETERED } from '../access/waivers.js';
import { refOf } from '../carrier/refs.js';
import type { Graph } from './graph.js';
import { Hopper } from './hop.js';
import type { HopRecord } from './hop-record.js';
import type { Journal, PastHop } from './journal.js';
import { ReceptorFailure } from './sandbox.js';

export interface Replayed {
  readonly record: HopRecord;
  /** `kept` is for an outcome that the machine or a relay decided, which cannot be had again. */
  readonly verdict: 'same' | 'kept' | 'different';
  readonly difference?: string;
}

function summaryOf(outcome: string, copy: string | undefined, outputs: readonly string[]): string {
  return [outcome, ...(copy ? [`copy ${copy}`] : []), ...outputs].join(', ');
}

async function replayHop(
  graph: Graph,
  hopper: Hopper,
  { edge: edgeId, event, record, circumstances }: PastHop,
): Promise<Replayed> {
  const { outcome, fault, copy, outputs } = record;
  if (outcome === 'refused' || outcome === 'bounded' || fault === 'timeout' || fault === 'memory')
    return { record, verdict: 'kept' };
  const edge = graph.edges.find(({ id }) => id === edgeId);
  if (!edge) return { record, verdict: 'different', difference: 'the graph no longer has its edge' };
  const answers = circumstances.answers.values();
  const result = await hopper.take(edge, event, {
    ...circumstances,
    waived: circumstances.released ? RELEASED : UNMETERED,
    async answer(_receptor, call) {
      const [asked, answer = ''] = answers.next().value ?? [];
      if (asked !== refOf(call.toWellFormed()))
        throw new ReceptorFailure('threw', 'it made a call that was not recorded');
      return answer;
    },
  });
  if (typeof result === 'number') throw new Error('a replay has no rate limits');
  const [before, now] = [
    summaryOf(outcome, copy, outputs),
    summaryOf(result.outcome, result.copy?.carrier.signal.id, result.outputs?.map(({ signal }) => signal.id) ?? []),
  ];
  return before === now
    ? { record, verdict: 'same' }
    : {
        record,
        verdict: 'different',
        difference: `was ${before}; is ${now}${result.cause ? ` (${result.cause})` : ''}`,
      };
}

/** Takes every hop from a checkpoint on again, with the recorded answers in place of calls. It publishes nothing. */
export async function* replay(graph: Graph, journal: Journal, checkpoint: number): AsyncGenerator<Replayed> {
  const hopper = new Hopper(graph);
  try {
    for (let hop = journal.hopAt(checkpoint); hop; hop = journal.hopAt(hop.record.checkpoint + 1))
      yield await replayHop(graph, hopper, hop);
  } finally {
    await hopper.close();
  }
}
