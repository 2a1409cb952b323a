import { signersOf } from '../../event/anp2/cosign.js';
import type { EventRecord } from '../../event/record.js';
import { firstTagValue } from '../../event/rules.js';
import { contentOf, idsIn } from '../content.js';
import { appendVersion, type Entry, valueIn } from './entry.js';

export interface Flag extends Entry {
  /** For an override (§7.4), everyone who signed it. */
  readonly overriders: readonly string[] | undefined;
}

/** For each flagged event, each agent's entries with the winner last. */
type ByTarget<Item> = Map<string, Map<string, Item[]>>;

/** §7.3 and §7.4 say it twice, in the content and in a tag, and either will do. */
export function isFlagOf(category: 'appeal' | 'override', event: EventRecord): boolean {
  return firstTagValue(event.tags, category) === 'true' || contentOf(event).category === category;
}

export class Flags {
  readonly raised: ByTarget<Flag> = new Map();
  readonly appeals: ByTarget<Entry> = new Map();

  add(entry: Entry, event: EventRecord): void {
    const isAppeal = isFlagOf('appeal', event);
    const flag = { ...entry, overriders: !isAppeal && isFlagOf('override', event) ? signersOf(event) : undefined };
    const byTarget: ByTarget<Entry> = isAppeal ? this.appeals : this.raised;
    for (const target of idsIn(event, 'e'))
      appendVersion(
        valueIn(byTarget, target, () => new Map()),
        entry.author,
        flag,
      );
  }
}
