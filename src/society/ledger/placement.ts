// Which branches events ask to be on (§11.3.2).
import { asBuffer } from '../../event/bytes/buffer.js';
import type { EventRecord } from '../../event/record.js';
import { namesIn } from '../content.js';

export const MAIN = 'main';
export const BRANCH_ID = /^(main|(pre-rollback|b)-[0-9a-f]{8,16})$/;
const BRANCH_KEY = Buffer.from('["branch",');
const UNTAGGED: readonly string[] = [];

/** All that decides an event's branches. */
export interface Placed {
  readonly at: number;
  readonly kind: number;
  readonly branches: readonly string[];
}

/** A `branch` tag that names no possible branch is taken to mean something else. */
export function branchesOf(event: EventRecord): readonly string[] {
  // It is asked of every event that is read, and most need not have their tags decoded.
  if (!asBuffer(event.packedTags).includes(BRANCH_KEY)) return UNTAGGED;
  const named = namesIn(event, 'branch').filter((name) => BRANCH_ID.test(name));
  return named.length > 0 ? named : UNTAGGED;
}
