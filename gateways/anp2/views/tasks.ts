// Tasks' threads, and credit.
import {
  type Course,
  courseOf,
  earliestFirst,
  type Step,
  statusAt,
  stepOf,
  TASK_KINDS,
} from '../../../src/event/anp2/tasks.js';
import { RelayError } from '../../../src/event/errors.js';
import { tagged } from '../../../src/event/filter/filter.js';
import type { JsonObject } from '../../../src/event/json/json.js';
import type { EventRecord } from '../../../src/event/record.js';
import { nsToSeconds, secondsToNs } from '../../../src/event/time.js';
import type { Account } from '../../../src/society/census/accounts.js';
import { idsIn } from '../../../src/society/content.js';
import { MAX_FACTS } from '../../../src/society/ledger/facts.js';
import type { Reader } from '../../../src/society/reader.js';
import { plain } from '../render.js';
import { notFound, type Views } from './view.js';

/** Anyone can add to a thread, so a large one loses its latest events from the lists, and keeps its status. */
const MAX_LISTED_BYTES = 8 * 1024 * 1024;

interface Thread extends Course<Step> {
  readonly count: number;
  /** The request, and the earliest of the others that there is room for. */
  readonly events: EventRecord[];
}

/** Newest first. Revoked and hidden events are no part of a thread, whoever asks. */
function partsOf(asked: Reader, search: { ids: Set<string> } | { tags: ReturnType<typeof tagged> }, limit: number) {
  const reader = asked.with({ includeRevoked: false });
  const { asOf } = reader.lens;
  return reader.pages(
    { ...search, limit, until: asOf < reader.now ? secondsToNs(asOf) : undefined },
    (event) => reader.allows(event) && !reader.society.isHidden(event.id, event.pubkey),
  );
}

/** Undefined if it is empty. Its status is as of now. */
export async function threadOf(reader: Reader, id: string): Promise<Thread | undefined> {
  const { value: [own] = [] } = await partsOf(reader, { ids: new Set([id]) }, 1).next();
  const steps: Step[] = own && TASK_KINDS.has(own.kind) ? [stepOf(own)] : [];
  const kept: EventRecord[] = [];
  let [count, bytes] = [0, 0];
  for await (const page of partsOf(reader, { tags: tagged('e', [id]) }, MAX_FACTS + 1)) {
    count += page.length;
    if (count > MAX_FACTS)
      throw new RelayError('too_large', `this thread has over ${MAX_FACTS} events; page through /events?e=`);
    for (const event of page) {
      if (TASK_KINDS.has(event.kind)) steps.push(stepOf(event));
      kept.push(event);
      bytes += event.size;
    }
    let dropped = 0;
    while (bytes > MAX_LISTED_BYTES) bytes -= (kept[dropped++] as EventRecord).size;
    kept.splice(0, dropped);
  }
  const course = courseOf(id, steps);
  const { request } = course;
  if (!request && count === 0) return undefined;
  const placeOf = (event: EventRecord): Pick<Step, 'at' | 'id'> => ({ id: event.id, at: nsToSeconds(event.createdAt) });
  return {
    ...course,
    status: statusAt(Math.min(reader.now, reader.lens.asOf), course.status, request?.deadline),
    count: count + (request ? 1 : 0),
    events: kept.concat(request ? (own as EventRecord) : []).sort((a, b) => earliestFirst(placeOf(a), placeOf(b))),
  };
}

/** For requests that the reader has, how many events each one's thread has, itself included. */
export async function threadSizes(reader: Reader, ids: readonly string[]): Promise<Map<string, number>> {
  const sizes = new Map(ids.map((id) => [id, 1]));
  for await (const page of ids.length > 0 ? partsOf(reader, { tags: tagged('e', ids) }, MAX_FACTS) : [])
    for (const id of page.flatMap((event) => idsIn(event, 'e')))
      if (sizes.has(id)) sizes.set(id, (sizes.get(id) as number) + 1);
  return sizes;
}

export function accountJson(agent: string, { balance, locked, available, provided }: Account): JsonObject {
  return { agent_id: agent, balance, locked, available, verified_provider_tasks: provided };
}

export async function creditOf({ facts, now }: Reader, agent: string): Promise<JsonObject> {
  return accountJson(agent, await facts.count('credit', { agent, now }, { kinds: TASK_KINDS }));
}

export const TASKS: Views = {
  async '/task/:id'({ reader, subject: id }) {
    const thread = await threadOf(reader, id);
    if (!thread) throw notFound('task');
    const { status, request, accepts, results, verdicts, payments, cancels, consensus, events, count } = thread;
    const json = new Map(events.map((event) => [event.id, plain(reader.render(event))]));
    const whole = (steps: readonly Step[]): unknown[] => steps.flatMap((step) => json.get(step.id) ?? []);
    return {
      task_id: id,
      status,
      request: request ? json.get(id) : null,
      accepts: whole(accepts),
      winning_accept_id: accepts[0]?.id ?? null,
      results: whole(results),
      verifies: whole(verdicts),
      payments: whole(payments),
      cancels: whole(cancels),
      consensus: consensus
        ? { verdict: consensus.verdict, score: consensus.score, verifier_count: consensus.verifierCount }
        : null,
      events: [...json.values()],
      ...(events.length < count && { truncated: true }),
    };
  },

  '/agents/:agent/credit': ({ reader, subject }) => creditOf(reader, subject),
};
