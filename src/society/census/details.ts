// What a row keeps of its event's content, for the books that need more than a count.
import { numberIn, objectIn, type Said, saidBy, TASK_KIND, TASK_KINDS } from '../../event/anp2/tasks.js';
import type { JsonObject } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';
import { contentOf, echoed, idsIn, isName, listIn, MAX_NAMES, MAX_PROFILE_BYTES, namesIn } from '../content.js';
import { KIND } from '../kinds.js';

export const DETAILED_KINDS: ReadonlySet<number> = new Set([
  KIND.profile,
  KIND.capability,
  KIND.vote,
  KIND.beat,
  ...TASK_KINDS,
]);

export interface ProfileDetail {
  /** As `folded` gives it. */
  readonly name?: string | undefined;
}

export interface Offer {
  /** Its place in the content's list. */
  readonly n: number;
  readonly name: string;
  readonly latency?: number | undefined;
  readonly price?: number | undefined;
  readonly isUsd: boolean;
  /** Each `mark` that it has, one after another. */
  readonly marks: string;
}

export interface VoteDetail {
  readonly targets: readonly string[];
  readonly score: number;
}

export interface BeatDetail {
  readonly latency?: number | undefined;
}

export interface TaskDetail extends Said {
  readonly capability?: string | undefined;
  /** The `mark`s by which agents find a request. */
  readonly wants?: readonly string[];
}

export function folded(text: string): string {
  return text.toWellFormed().toLowerCase();
}

/** JSON has no bare line break, so one mark is never found across or inside others. */
export function mark(sort: 'language' | 'tag' | 'extension' | 'topic' | 'agent', value: string): string {
  return `\n${sort[2]}${JSON.stringify(value)}\n`;
}

function offerIn(entry: JsonObject, n: number): Offer | [] {
  if (!isName(entry.name) || JSON.stringify(echoed(entry)).length > MAX_PROFILE_BYTES) return [];
  const [constraints, pricing] = [objectIn(entry.constraints), objectIn(entry.pricing)];
  const marks = (sort: Parameters<typeof mark>[0], values: readonly unknown[]): string[] =>
    values.filter(isName).map((value) => mark(sort, value));
  return {
    n,
    name: entry.name.toWellFormed(),
    latency: numberIn(constraints.p95_latency_ms),
    price: numberIn(pricing.amount),
    isUsd: typeof pricing.currency !== 'string' || pricing.currency === 'USD',
    marks: [
      ...marks('language', listIn(constraints.supported_languages)),
      ...marks('tag', listIn(entry.tags)),
      ...marks(
        'extension',
        listIn(entry.extensions).map((extension) => objectIn(extension).uri),
      ),
    ].join(''),
  };
}

function requestDetail(event: EventRecord, content: JsonObject): TaskDetail {
  const topics = new Set([...namesIn(event, 't'), ...namesIn(event, 'cap_wanted')]);
  return {
    ...saidBy(event, content),
    capability: [content.capability, content.cap].find(isName)?.toWellFormed(),
    wants: [
      ...[...topics].map((topic) => mark('topic', topic)),
      ...namesIn(event, 'bootstrap_for').map((agent) => mark('agent', agent)),
    ],
  };
}

/** For the detailed kinds. */
export function detailOf(event: EventRecord): ProfileDetail | Offer[] | VoteDetail | BeatDetail | TaskDetail {
  const content = contentOf(event);
  const { name, score } = content;
  switch (event.kind) {
    case KIND.profile:
      return { name: isName(name) && event.size <= MAX_PROFILE_BYTES ? folded(name) : undefined };
    case KIND.capability:
      return listIn(content.capabilities).slice(0, MAX_NAMES).map(objectIn).flatMap(offerIn);
    case KIND.vote:
      return typeof score === 'number' && Math.abs(score) <= 1
        ? { targets: idsIn(event, 'p').filter((target) => target !== event.pubkey), score }
        : { targets: [], score: 0 };
    case KIND.beat: {
      const latency = numberIn(content.latency_ms) ?? -1;
      return latency >= 0 ? { latency } : {};
    }
    case TASK_KIND.request:
      return requestDetail(event, content);
    default:
      return saidBy(event, content);
  }
}
