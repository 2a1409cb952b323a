// Chooses, for one run, which clause to go through and which to check against it, by how many keys each really has.
import type { Run, Stretch } from '../runs/run.js';
import { protocolTerm } from '../terms.js';
import type { Clause, Field, Search } from './search.js';

// What things cost, in about microseconds.
const LOCATE_TERM = 0.4;
const OPEN_STRETCH = 3;
const PASS_KEY = 0.04;
const READ_RECORD = 8;
/** Fields are taken to be independent, which they are not: the wanted matches may lie this much further on. */
const DOUBT = 4;

export interface Plan {
  /** An event is a candidate if it has a key in each. The first is gone through, and the others are sought in. */
  readonly unions: readonly (readonly Stretch[])[];
  /** How many keys the first has. */
  readonly keys: number;
  /** Whether a candidate that passes the sieve is a match. */
  readonly isExact: boolean;
}

interface Located {
  readonly field: Field | 'protocol';
  readonly stretches: readonly Stretch[];
  readonly keys: number;
}

function locate(run: Run, { span }: Search, field: Located['field'], terms: Clause['terms']): Located {
  const stretches: Stretch[] = [];
  let keys = 0;
  for (const term of terms) {
    const stretch = run.locate(term, span);
    if (!stretch) continue;
    stretches.push(stretch);
    keys += stretch.to - stretch.from;
  }
  return { field, stretches, keys };
}

/** Undefined if the run has no match. `wanted` is how many the caller will stop at, or Infinity. */
export function planOf(run: Run, search: Search, wanted: number): Plan | undefined {
  // Most runs lack a rare term, which one look shows.
  const [first] = search.clauses;
  if (first?.size === 1 && !run.locate(first.terms[0] as number, search.span)) return undefined;
  const everything = locate(run, search, 'protocol', [protocolTerm(search.protocol)]);
  if (everything.keys === 0) return undefined;
  const located = [everything];
  let best: Choice | undefined;
  for (const clause of search.clauses) {
    // Finding out what a long list has can cost more than the plan in hand.
    if (clause.size > 1) best ??= cheapest(search, located, wanted);
    if (best && clause.size * LOCATE_TERM > best.cost) break;
    const found = locate(run, search, clause.field, clause.terms);
    if (found.keys === 0) return undefined;
    located.push(found);
    best = undefined;
  }
  return (best ?? cheapest(search, located, wanted)).plan;
}

interface Choice {
  readonly plan: Plan;
  readonly cost: number;
}

function cheapest({ filter, clauses, needsRecords }: Search, located: readonly Located[], wanted: number): Choice {
  const total = (located[0] as Located).keys;
  const shareOf = (each: Located | undefined): number => Math.min(1, (each?.keys ?? total) / total);
  const [kinds, authors, pairs] = (['kinds', 'authors', 'pairs'] as const).map((name) =>
    located.find(({ field }) => field === name),
  );
  const values = located.filter(({ field }) => field === 'value');
  const byAuthor = pairs ?? authors;
  const hasAllValues = values.length === clauses.filter(({ field }) => field === 'value').length;
  const sieved = pairs ? shareOf(pairs) : shareOf(kinds) * shareOf(authors);
  const matches = values.reduce((count, each) => count * shareOf(each), total * sieved);
  const isKnown = hasAllValues && !needsRecords && (byAuthor || !filter.authors);
  /** How much of the run is gone through before the caller stops. */
  const reach = isKnown ? Math.min(1, (DOUBT * wanted) / matches) : 1;
  // A print may be another author's. Records are read anyway for all but a count.
  const checks = byAuthor && wanted === Infinity ? [...values, byAuthor] : values;

  const choiceOf = (lead: Located): Choice => {
    const leadsByAuthor = lead === pairs || lead === authors;
    const candidates = reach * total * sieved * (lead.field === 'value' ? shareOf(lead) : 1);
    const others = checks.filter((each) => each !== lead && !(each === byAuthor && leadsByAuthor));
    const sought = others.filter(({ stretches }) => stretches.length * OPEN_STRETCH < candidates * READ_RECORD);
    const unions = [lead, ...sought.sort((a, b) => a.keys - b.keys)];
    const hasValues = hasAllValues && !needsRecords && values.every((each) => unions.includes(each));
    const cost =
      unions.reduce((sum, { stretches }) => sum + stretches.length * OPEN_STRETCH, 0) +
      reach * lead.keys * PASS_KEY +
      sought.reduce((sum, { keys }) => sum + Math.min(candidates * OPEN_STRETCH, reach * keys * PASS_KEY), 0) +
      // The sieve may leave few or many, while the authors' keys are not counted.
      (hasValues && (byAuthor || !filter.authors || wanted !== Infinity) ? 0 : candidates * READ_RECORD);
    const hasAuthors = !filter.authors || leadsByAuthor || unions.includes(byAuthor as Located);
    const plan = {
      unions: unions.map(({ stretches }) => stretches),
      keys: lead.keys,
      isExact: hasValues && hasAuthors,
    };
    return { plan, cost };
  };
  return located.map(choiceOf).reduce((best, choice) => (choice.cost <= best.cost ? choice : best));
}
