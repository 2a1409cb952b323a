import type { RuleText } from './rule-file.js';

/** The actions that are not taken. A demand for signatures counts as what its `else` says. */
export type Waiver = ReadonlySet<RuleText['action']>;

/** Rates are for clients, and not for an import, a replay or an event that is here already. */
export const UNMETERED: Waiver = new Set(['limit']);
/** A hop that the operator lets go on still meets the rules behind the one that held it. */
export const RELEASED: Waiver = new Set(['limit', 'quarantine']);
/** The operator's word on one event outweighs every refusal, but no redaction. */
export const VOUCHED: Waiver = new Set(['limit', 'quarantine', 'deny']);
