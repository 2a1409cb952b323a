// Profiles, capabilities and funding addresses, of which an agent's latest counts.
import { isObject } from '../../event/json/json.js';
import type { EventRecord } from '../../event/record.js';
import { contentOf, isName, MAX_NAMES, namesIn } from '../content.js';
import { KIND } from '../kinds.js';
import { appendVersion, type Entry, valueIn } from './entry.js';
import { branchesOf, type Placed } from './lineage.js';

/** §12.8. */
export type Discoverability = 'public' | 'topic_only' | 'invite_only';

export interface Version extends Entry, Placed {
  readonly capabilities: readonly string[] | undefined;
  readonly discoverability: Discoverability | undefined;
}

/** Named by `cap` tags, or in the content (§4.5). */
function declaredIn(event: EventRecord): string[] {
  const listed = [contentOf(event).capabilities].flat().map((item) => (isObject(item) ? item.name : undefined));
  return [...new Set([...listed.filter(isName), ...namesIn(event, 'cap')])].slice(0, MAX_NAMES);
}

export class Versions {
  /** The agents that ever asked to be less than public. */
  readonly shy: Set<string> = new Set();
  /** For each capability, the agents that ever declared it. */
  readonly declarers: Map<string, Set<string>> = new Map();
  readonly #byKind = new Map<number, Map<string, Version[]>>();

  add(entry: Entry, event: EventRecord): void {
    const { kind } = event;
    const asked = kind === KIND.profile ? contentOf(event).discoverability : undefined;
    const discoverability = asked === 'topic_only' || asked === 'invite_only' ? asked : undefined;
    if (discoverability) this.shy.add(entry.author);
    const capabilities = kind === KIND.capability ? declaredIn(event) : undefined;
    for (const name of capabilities ?? []) valueIn(this.declarers, name, () => new Set()).add(entry.author);
    appendVersion(
      valueIn(this.#byKind, kind, () => new Map()),
      entry.author,
      {
        ...entry,
        kind,
        branches: branchesOf(event),
        discoverability,
        capabilities,
      },
    );
  }

  /** The winner is last. */
  of(agent: string, kind: number): readonly Version[] {
    return this.#byKind.get(kind)?.get(agent) ?? [];
  }

  agentsWith(kind: number): Iterable<string> {
    return this.#byKind.get(kind)?.keys() ?? [];
  }
}
