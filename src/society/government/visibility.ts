// Who is shown which event: revocation (§10.2), branches (§11.3), discoverability (§12.8) and hiding (§7.1).
import { ANP2_OVERWRITTEN_KINDS } from '../../event/anp2/rules.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { idsIn } from '../content.js';
import { KIND, OPEN_KINDS } from '../kinds.js';
import type { Entry } from '../ledger/entry.js';
import { branchesOf, type Placed } from '../ledger/placement.js';
import type { Version } from '../ledger/versions.js';
import type { Society } from './society.js';

/** ANP2's own, at which a reader may choose a lens. */
export const DOOR = 'anp2';

/** How a reader looks at the log. */
export interface Lens {
  /** Seconds; what was signed later has not happened yet (§10.3). */
  readonly asOf: number;
  readonly includeRevoked: boolean;
  readonly includeHidden: boolean;
  /** Undefined for the relay's preferred one. */
  readonly branches: readonly string[] | undefined;
  /** Who the reader has proved to be. */
  readonly agent: string | undefined;
}

export const PUBLIC: Lens = {
  asOf: Infinity,
  includeRevoked: false,
  includeHidden: false,
  branches: undefined,
  agent: undefined,
};

export type Obstacle = 'revoked' | 'branch' | 'private' | 'hidden';

function isOnBranch({ rulings, charter }: Society, placed: Placed, { branches }: Lens): boolean {
  if (!branches) return rulings.branches.holds(charter.preferredBranch, placed);
  return branches.some((branch) => rulings.branches.holds(branch, placed));
}

/** The agent's current event of an overwritten kind. Revoking it or rolling it back brings back the one before. */
export function currentVersion(
  society: Society,
  agent: string,
  kind: number,
  lens: Lens = PUBLIC,
): Version | undefined {
  const { versions, revocations } = society.ledger;
  const isInForce = (version: Version): boolean =>
    lens.includeRevoked ? version.at <= lens.asOf : revocations.stands(version, lens.asOf);
  return versions.of(agent, kind, 1, (version) => isInForce(version) && isOnBranch(society, version, lens))[0];
}

/** Whether it is neither revoked nor off the preferred branch. A vote counts on any branch, unless it was rolled back. */
export function stands(society: Society, event: EventRecord): boolean {
  const [{ id, pubkey: author, kind }, at] = [event, nsToSeconds(event.createdAt)];
  if (isRevoked(society, { id, author }, PUBLIC)) return false;
  if (kind === KIND.vote) return !society.rulings.branches.undid(at);
  return isOnBranch(society, { at, kind, branches: branchesOf(event) }, PUBLIC);
}

export function countsAsFollow(society: Society, follow: Entry): boolean {
  const { ledger, rulings } = society;
  return (
    ledger.revocations.stands(follow) &&
    !rulings.branches.undid(follow.at) &&
    !society.isHidden(follow.id, follow.author)
  );
}

/** Whether `reader` may read what `agent` signs. An `invite_only` agent invites by following. */
export function admits(society: Society, agent: string, reader: string | undefined): boolean {
  const { versions, follows } = society.ledger;
  if (agent === reader || versions.discoverabilityOf(agent) !== 'invite_only') return true;
  const invites = (): boolean => follows.agentsOf(agent, reader).some((follow) => countsAsFollow(society, follow));
  return reader !== undefined && society.memo.of(`invites ${agent} ${reader}`, invites);
}

export function isPrivate(society: Society, event: EventRecord, reader: string | undefined): boolean {
  if (OPEN_KINDS.has(event.kind) || admits(society, event.pubkey, reader)) return false;
  return !(event.kind === KIND.dm && idsIn(event, 'p').includes(reader ?? ''));
}

/** What keeps an event from a reader, leaving aside that a later version may have taken its place. */
export function obstacleTo(society: Society, event: EventRecord, lens: Lens): Obstacle | undefined {
  const { id, pubkey: author, kind } = event;
  if (isPrivate(society, event, lens.agent)) return 'private';
  if (isRevoked(society, { id, author }, lens)) return 'revoked';
  if (!isOnBranch(society, { at: nsToSeconds(event.createdAt), kind, branches: branchesOf(event) }, lens))
    return 'branch';
  return isHiddenFrom(society, { id, author }, lens) ? 'hidden' : undefined;
}

function isRevoked({ ledger }: Society, entry: Omit<Entry, 'at'>, lens: Lens): boolean {
  const revokedAt = lens.includeRevoked ? Infinity : ledger.revocations.timeOf(entry);
  return revokedAt !== Infinity && revokedAt <= lens.asOf;
}

function isHiddenFrom(society: Society, { id, author }: Omit<Entry, 'at'>, lens: Lens): boolean {
  const seesHidden = lens.agent === author || (lens.includeHidden && lens.agent !== undefined);
  return !seesHidden && society.isHidden(id, author);
}

/** Like `obstacleTo` but for branches, without reading the event. What is withheld thus takes no place on a page. */
export function isWithheld(society: Society, entry: Entry, lens: Lens): boolean {
  return (
    !admits(society, entry.author, lens.agent) || isRevoked(society, entry, lens) || isHiddenFrom(society, entry, lens)
  );
}

export function isOverwritten(society: Society, { id, pubkey, kind }: EventRecord, lens: Lens): boolean {
  if (!ANP2_OVERWRITTEN_KINDS.has(kind)) return false;
  const question = `current ${pubkey} ${kind} ${lens.asOf} ${lens.includeRevoked} ${lens.branches}`;
  return society.memo.of(question, () => currentVersion(society, pubkey, kind, lens)?.id) !== id;
}
