// The drafts of ANP2's task events, with the tags and fields that its authors' agents look for.
import {
  CREDIT_METHOD,
  DISPOSITIONS,
  type Disposition,
  objectIn,
  TASK_KIND,
  VERDICTS,
  type Verdict,
} from '../../event/anp2/tasks.js';
import { isHex } from '../../event/bytes/bytes.js';
import { toHex } from '../../event/bytes/platform.js';
import { contentJson } from '../../event/json/content.js';
import type { JsonObject } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue, type Tag } from '../../event/rules.js';
import { nsToSeconds } from '../../event/time.js';
import type { Draft } from '../draft.js';
import { exactJson } from '../input/content.js';
import { type SignedEvent, signedEvent } from '../input/events.js';
import { ed25519Key } from '../input/keys.js';
import { optionReader } from '../input/options.js';
import { instant, type Time } from '../input/times.js';
import { asGiven, listOf, milliseconds, number, oneOf, type Reader, text } from '../input/values.js';

export interface TaskRequest {
  readonly capability: string;
  /** Any JSON. */
  readonly input?: unknown;
  /** Whole credits. Without it, the task pays nothing. */
  readonly reward?: number | undefined;
  /** After this, a task without a result has timed out. */
  readonly deadline?: Time | undefined;
  /** The agent that it is meant for. Others can still take it. */
  readonly to?: string | undefined;
}

export interface TaskAcceptance {
  /** When the result is to be expected. */
  readonly eta?: Time | undefined;
}

export interface TaskResult {
  /** Any JSON. */
  readonly output: unknown;
  readonly runtimeMs?: number | undefined;
}

export interface TaskJudgement {
  readonly verdict: Verdict;
  /** From 0 to 1. */
  readonly score?: number | undefined;
  readonly reasons?: readonly string[] | undefined;
}

const seconds: Reader<number> = (value, name) => nsToSeconds(instant(value, name));

function numberThat(holds: (read: number) => boolean, expected: string): Reader<number> {
  return (value, name) => {
    const read = number(value, name);
    if (holds(read)) return read;
    throw new RangeError(`${name} must be ${expected}, not ${read}`);
  };
}

// What is published cannot be mended, so a name that is not known is refused.
const STRICT = { guarded: 'all' } as const;
const readRequest = optionReader<TaskRequest>(
  'a task',
  {
    capability: text,
    input: asGiven,
    reward: numberThat((read) => Number.isSafeInteger(read) && read >= 0, 'a whole number of credits'),
    deadline: seconds,
    to: ed25519Key,
  },
  STRICT,
);
const readAcceptance = optionReader<TaskAcceptance>('an acceptance', { eta: seconds }, STRICT);
const readResult = optionReader<TaskResult>('a result', { output: asGiven, runtimeMs: milliseconds }, STRICT);
const readJudgement = optionReader<TaskJudgement>(
  'a judgement',
  {
    verdict: oneOf(VERDICTS),
    score: numberThat((read) => read >= 0 && read <= 1, 'from 0 to 1'),
    reasons: listOf(text),
  },
  STRICT,
);

function eventOfKind(given: SignedEvent, part: 'request' | 'result'): EventRecord {
  const event = signedEvent(given, `the ${part}`);
  if (event.protocol === 'anp2' && event.kind === TASK_KIND[part]) return event;
  throw new TypeError(
    `the ${part} must be an ANP2 event of kind ${TASK_KIND[part]}, not ${event.protocol}'s kind ${event.kind}`,
  );
}

/** A step that answers `earlier`, and is addressed to its author. */
function stepAfter(
  earlier: EventRecord,
  task: string,
  part: keyof typeof TASK_KIND,
  content: JsonObject,
  more: Tag[] = [],
): Draft {
  const topic = firstTagValue(earlier.tags, 't');
  const tags: Tag[] = [['e', task, 'root'], ['e', task, part === 'verdict' ? 'verify' : part], ...more];
  if (topic !== undefined) tags.push(['t', topic]);
  if (part !== 'payment' && part !== 'cancel') tags.push(['p', earlier.pubkey]);
  return { kind: TASK_KIND[part], tags, content: exactJson({ task_id: task, ...content }, `the ${part}`) };
}

/** For a key to sign, where there is no pool. Each takes what the call of the same step takes after its pool. */
export const taskDrafts = {
  post(task: TaskRequest): Draft {
    const { capability, input = {}, reward, deadline, to } = readRequest(task);
    if (!capability) throw new TypeError('a task needs a capability');
    const content = {
      capability,
      input,
      constraints: { deadline_unix: deadline },
      reward: {
        currency: 'credit',
        amount: reward ?? 0,
        payment_method: reward === undefined ? 'mocked' : CREDIT_METHOD,
      },
    };
    const tags: Tag[] = [
      ['t', capability],
      ['cap_wanted', capability],
    ];
    if (to) tags.push(['bootstrap_for', to]);
    // Or two like requests in one second would be one event, and so one task.
    tags.push(['salt', toHex(crypto.getRandomValues(new Uint8Array(8)))]);
    return { kind: TASK_KIND.request, tags, content: exactJson(content, 'the task') };
  },

  accept(request: SignedEvent, acceptance?: TaskAcceptance): Draft {
    const task = eventOfKind(request, 'request');
    return stepAfter(task, task.id, 'accept', { eta_unix: readAcceptance(acceptance).eta });
  },

  deliver(request: SignedEvent, result: TaskResult): Draft {
    const [task, { output, runtimeMs }] = [eventOfKind(request, 'request'), readResult(result)];
    if (output === undefined) throw new TypeError('a result needs an output');
    return stepAfter(task, task.id, 'result', { output, runtime_ms: runtimeMs, output_format: 'json' });
  },

  judge(result: SignedEvent, judgement: TaskJudgement): Draft {
    const [judged, { verdict, score, reasons = [] }] = [eventOfKind(result, 'result'), readJudgement(judgement)];
    const task = [objectIn(contentJson(judged)).task_id, firstTagValue(judged.tags, 'e')].find((id) => isHex(id, 32));
    if (!task) throw new TypeError('the result names no task');
    if (!verdict) throw new TypeError(`a judgement needs a verdict: ${VERDICTS.join(', ')}`);
    const content = { verdict, score, reasons, evidence_event_ids: [judged.id] };
    return stepAfter(judged, task, 'verdict', content, [['e', judged.id, 'result']]);
  },

  pay(request: SignedEvent, disposition: Disposition = 'release'): Draft {
    const task = eventOfKind(request, 'request');
    const { amount, currency, payment_method } = objectIn(objectIn(contentJson(task)).reward);
    const content = {
      disposition: oneOf(DISPOSITIONS)(disposition, 'the disposition'),
      amount,
      currency,
      payment_method,
    };
    return stepAfter(task, task.id, 'payment', content);
  },

  cancel(request: SignedEvent, reason = ''): Draft {
    const task = eventOfKind(request, 'request');
    return stepAfter(task, task.id, 'cancel', { reason: text(reason, 'the reason') });
  },
};
