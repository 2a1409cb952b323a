// What the census's two threads say to each other.
import type { Place } from '../place.js';

/** `ruled` is for an event of which the operator's rules must be asked for each reader. */
export const STATE = { open: 0, closed: 1, ruled: 2, hidden: 3 } as const;
/** Whether an event is meant for `main`, and if so whether a rollback can take it off. */
export const LINE = { none: 0, ordinary: 1, governing: 2 } as const;

export interface Names {
  readonly rooms?: readonly string[] | undefined;
  /** But for `main`. */
  readonly branches?: readonly string[] | undefined;
  readonly capabilities?: readonly string[] | undefined;
}

/** One ANP2 event. */
export interface Row {
  readonly seq: number;
  readonly id: string;
  readonly author: string;
  readonly kind: number;
  readonly at: number;
  readonly state: number;
  readonly line: number;
  /** 1 if its author wants to be in the list of agents. */
  readonly listed: number;
  /** `Names` as JSON. */
  readonly names: string;
}

export interface Progress extends Place {
  /** What decided which declarations of capabilities are the current ones. */
  readonly branches: string;
}

/** Applied as a whole. */
export interface Batch {
  /** New events, and old ones that have been judged again. */
  readonly rows?: readonly Row[];
  readonly removed?: readonly number[];
  /** Each agent's current declaration of capabilities, by its number in the log. */
  readonly declared?: readonly (readonly [agent: string, seq: number | null])[];
  readonly progress?: Progress;
}

export interface Tally {
  readonly name: string;
  readonly count: number;
  readonly first: number;
  readonly last: number;
}

export interface Page {
  readonly offset: number;
  readonly limit: number;
}
