// All that is stored of a durable group. It names events by their numbers in the log, and holds none of the backlog.
import type { Credentials, GroupName } from './member.js';

const FORMAT = 1;
const MAX_READERS = 64;

export interface Held {
  readonly attempt: number;
  readonly node: string;
}

export interface Waiting {
  /** How often it has been handed out. */
  readonly attempts: number;
  readonly dueAt: number;
}

/** Every match up to `place` is held, waiting, dead, or over and done with. */
export interface GroupState extends GroupName {
  /** Tells the group from one that was removed and had its name. */
  readonly life: string;
  /** As JSON. */
  readonly filters: string;
  place: number;
  /** When it last had a member, to within minutes. */
  usedAt: number;
  /** How many members each node has. */
  members: Record<string, number>;
  /** Its latest members. An event that one of them may read waits for that one's return. */
  readers: { readonly client: Credentials; readonly seenAt: number }[];
  readonly held: Map<number, Held>;
  readonly waiting: Map<number, Waiting>;
  /** Text, since it may be long and is seldom looked into. */
  dead: string;
  deadCount: number;
}

/** A store cannot remove a named value, so the empty one stands for none. */
export function encodeState(state: GroupState | undefined): string {
  if (!state) return '';
  const held = Array.from(state.held, ([seq, { attempt, node }]) => [seq, attempt, node]);
  const waiting = Array.from(state.waiting, ([seq, { attempts, dueAt }]) => [seq, attempts, dueAt]);
  return JSON.stringify({ ...state, held, waiting, format: FORMAT });
}

export function decodeState(text: string | undefined): GroupState | undefined {
  if (!text) return undefined;
  const { format, held, waiting, ...rest } = JSON.parse(text);
  if (format !== FORMAT) throw new Error(`a group is stored in format ${format}, which this release cannot read`);
  return {
    ...rest,
    held: new Map(held.map(([seq, attempt, node]: [number, number, string]) => [seq, { attempt, node }])),
    waiting: new Map(waiting.map(([seq, attempts, dueAt]: [number, number, number]) => [seq, { attempts, dueAt }])),
  };
}

/** Forgets the readers that have not been seen for `forgetMs`. */
export function noteReader(state: GroupState, client: Credentials, now: number, forgetMs: number): void {
  const text = JSON.stringify(client);
  const others = state.readers.filter((each) => now - each.seenAt < forgetMs && JSON.stringify(each.client) !== text);
  state.readers = [...others, { client, seenAt: now }].slice(-MAX_READERS);
  state.usedAt = now;
}

export function bury(state: GroupState, seq: number): void {
  state.dead += ` ${seq.toString(36)}`;
  state.deadCount++;
}

/** In log order. */
export function deadOf({ dead }: GroupState): number[] {
  const [, ...numbers] = dead.split(' ');
  return numbers.map((number) => Number.parseInt(number, 36)).sort((a, b) => a - b);
}

/** Takes these off the dead, and returns those that were. */
export function unbury(state: GroupState, seqs: Iterable<number>): number[] {
  const dead = new Set(deadOf(state));
  const taken = [...seqs].filter((seq) => dead.delete(seq));
  [state.dead, state.deadCount] = ['', 0];
  for (const seq of dead) bury(state, seq);
  return taken;
}
