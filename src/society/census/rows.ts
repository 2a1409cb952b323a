// What the census's two threads say to each other.
import type { CreditTerms } from '../credit.js';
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
  /** What `detailOf` gives, as JSON, for the kinds that have one. The next two are 1 for all others. */
  readonly detail: string | null;
  /** 0 if it is revoked or off the branch. */
  readonly stands: number;
  /** 1 if the gate passes it, even if flags hide it. */
  readonly passes: number;
}

export interface Setup {
  readonly path: string | undefined;
  readonly terms: CreditTerms;
}

/** What each voter's votes are multiplied by. */
export interface Weights {
  readonly reaches: readonly (readonly [voter: string, reach: number])[];
  readonly usualReach: number;
  readonly banned: readonly string[];
}

export interface Progress extends Place {
  /** What decided which events are on the branch. */
  readonly branches: string;
}

/** An agent's current profile or capabilities. The ledger says which that is, and may be ahead of the census. */
export interface Declaration {
  readonly agent: string;
  readonly kind: number;
  /** Its number in the log. */
  readonly seq: number | null;
  /** Whether the agent has a later one that does not count. */
  readonly passesOver: boolean;
}

/** Applied as a whole. */
export interface Batch {
  /** New events, and old ones that have been judged again. */
  readonly rows?: readonly Row[];
  readonly removed?: readonly number[];
  readonly declared?: readonly Declaration[];
  readonly weights?: Weights;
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
