// Brings the census up to date with the log, a step at a time. An event counts if the gate lets everyone have it, so
// when that may have changed, it is put to the gate again.
import { LRUCache } from 'lru-cache';
import { deletionTargets, NOSTR_DELETION_KIND } from '../../event/deletion.js';
import { authorsOf, type Filter, tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import { secondsToNs } from '../../event/time.js';
import { type Backstage, backstageOf } from '../../relay/backstage.js';
import { listEntryOf, OWN_KINDS, ownRecordsOf } from '../../relay/own-records.js';
import type { Relay } from '../../relay/relay.js';
import { queryPages } from '../../relay/store.js';
import type { Caller } from '../../relay/threads/calls.js';
import { inSlices } from '../chore.js';
import { idsIn, namesIn } from '../content.js';
import type { Rollback } from '../government/branches.js';
import type { Society } from '../government/society.js';
import type { Standing } from '../government/standing.js';
import { currentVersion, DOOR, stands } from '../government/visibility.js';
import type { HiddenWatch } from '../hidden-watch.js';
import { GOVERNING_KINDS, KIND } from '../kinds.js';
import type { Bookkeeper } from '../ledger/bookkeeper.js';
import { entryOf } from '../ledger/ledger.js';
import { branchesOf, MAIN } from '../ledger/placement.js';
import { declaredIn } from '../ledger/versions.js';
import { ALL_OF_ANP2, hasAnp2Events, positionOf } from '../place.js';
import { DETAILED_KINDS, detailOf } from './details.js';
import { type Batch, type Declaration, LINE, type Names, type Progress, type Row, STATE } from './rows.js';
import type { CensusApi } from './worker.js';

/** A Nostr deletion withdraws mirrors. */
export const FOLLOWED: readonly Filter[] = [
  ALL_OF_ANP2,
  ownRecordsOf(OWN_KINDS.listEntry),
  { protocols: ['nostr'], kinds: new Set([NOSTR_DELETION_KIND]), limit: 0 },
];
const EVENTS_PER_STEP = 1000;
const DECLARING_KINDS: readonly number[] = [KIND.profile, KIND.capability];

/** The times in which events may have come onto the branch or left it. Each argument is a `Progress`'s `branches`. */
function spanBetween(before: string, after: string): Pick<Filter, 'since' | 'until'> {
  const [[was, ...earlier], [is, ...later]] = [JSON.parse(before), JSON.parse(after)];
  if (was !== MAIN || is !== MAIN) return {};
  const changed: Rollback[] = [...earlier, ...later].filter(
    (rollback) => !before.includes(JSON.stringify(rollback)) || !after.includes(JSON.stringify(rollback)),
  );
  if (changed.length === 0) return {};
  return {
    since: secondsToNs(Math.max(0, Math.floor(Math.min(...changed.map(({ asOf }) => asOf))))),
    until: secondsToNs(Math.max(...changed.map(({ at }) => at))),
  };
}

export class Counter {
  /** How far it has read the log. */
  position = 0;
  #progress!: Progress;
  /** The rules that its file was made under. Undefined while that is not open. */
  #basis: string | undefined;
  #hidden = new Set<string>();
  /** For each agent, the head of the log when all its events were last judged. */
  readonly #judgedAt = new LRUCache<string, number>({ max: 1000 });
  /** What the worker's sums of votes go by. Without seeds, no standing changes those. */
  #weighedBy: { readonly standing: Standing | undefined; readonly banned: string } | undefined;
  readonly #backstage: Backstage;
  readonly #society: Society;

  constructor(
    private readonly relay: Relay,
    private readonly bookkeeper: Bookkeeper,
    private readonly watch: HiddenWatch,
    private readonly worker: Caller<CensusApi>,
  ) {
    this.#backstage = backstageOf(relay);
    this.#society = bookkeeper.society;
  }

  get isOpen(): boolean {
    return this.#basis !== undefined;
  }

  /** Does one piece of what is due up to this number in the log. Returns false if nothing was. */
  async step(upTo: number, weighs: boolean): Promise<boolean> {
    const { gate, removals } = this.#backstage;
    try {
      if (this.#basis !== gate.readRef) await this.#open(false);
      else if (this.#progress.removals < removals.count) await this.#takeRemovals();
      else if (this.position < upTo) await this.#takePage(upTo);
      else
        return (
          (await this.#followBranches()) || (await this.#followHiding()) || (weighs && (await this.#followWeights()))
        );
      return true;
    } catch (error) {
      // What the file holds is then the only truth.
      this.#basis = undefined;
      throw error;
    }
  }

  /** Saves the position, which may have passed events that are of no concern. */
  async save(batch: Batch = {}, change: Partial<Progress> = {}, position = this.position): Promise<void> {
    const progress = { ...this.#progress, cursor: this.relay.cursors.format(position), ...change };
    await this.worker.call('apply', { ...batch, progress });
    [this.#progress, this.position] = [progress, Math.max(position, this.position)];
  }

  get #branches(): string {
    const { charter, rulings } = this.#society;
    return JSON.stringify([charter.preferredBranch, ...rulings.branches.rollbacks.values()]);
  }

  async #open(anew: boolean): Promise<void> {
    const { relay, worker } = this;
    const { gate, removals } = this.#backstage;
    const basis = gate.readRef;
    this.#basis = undefined;
    const { progress, warning } = await worker.call('open', { basis, anew });
    if (warning) relay.report(new Error(warning));
    const position = progress ? await positionOf(relay, progress) : 0;
    if (position === undefined) return this.#open(true);
    const { head } = relay;
    this.#progress = progress ?? { cursor: '', removals: removals.count, branches: this.#branches };
    this.position = progress || (await hasAnp2Events(relay)) ? position : head;
    this.#hidden = new Set(await worker.call('withheld', { state: STATE.hidden, limit: -1 }));
    this.#judgedAt.clear();
    this.#weighedBy = undefined;
    this.#basis = basis;
  }

  async #takePage(upTo: number): Promise<void> {
    const { versions } = this.#society.ledger;
    const page = await this.#backstage.store.log({ filters: FOLLOWED, after: this.position, upTo, now: 0 });
    const events = page.events.filter(({ protocol }) => protocol === 'anp2');
    for (const event of page.events) {
      const { seq, kind, pubkey, protocol } = event;
      const { subject, value = '' } = (protocol === 'aether' && listEntryOf(event)) || {};
      if (subject === 'event') await this.#judgeAgain({ ids: new Set([value]) }, [value]);
      else if (subject === 'pubkey') await this.#judgeAgent(value, seq);
      else if (protocol === 'anp2' && (kind === KIND.profile || kind === KIND.revoke) && versions.isShy(pubkey)) {
        const revoked = new Set(idsIn(event, 'e'));
        if (kind === KIND.profile || versions.of(pubkey, KIND.profile, 1, ({ id }) => revoked.has(id)).length > 0)
          await this.#judgeAgent(pubkey, seq);
      }
    }
    const deleted = page.events.flatMap((event) => [...(deletionTargets(event)?.ids ?? [])]);
    while (deleted.length > 0) await this.#judgeAgain({ tags: tagged('proxy', deleted.splice(0, EVENTS_PER_STEP)) });
    const revoked = events.flatMap((event) => (event.kind === KIND.revoke ? idsIn(event, 'e') : []));
    while (revoked.length > 0)
      await this.#judgeAgain({ ids: new Set(revoked.splice(0, EVENTS_PER_STEP)), kinds: DETAILED_KINDS });
    const rows = await this.#rowsOf(events);
    const batch = { rows, declared: this.#declaredAfter(rows) };
    const last = events.at(-1);
    await this.save(batch, last && { last: { seq: last.seq, id: last.id } }, page.through);
  }

  async #takeRemovals(): Promise<void> {
    const count = this.#progress.removals;
    const gone = await this.#backstage.removals.after(count);
    // An entry of a list may have gone, and there is no telling which.
    if (!gone || gone.some(({ protocol }) => protocol !== 'anp2')) return this.#open(true);
    await this.bookkeeper.followRemovals();
    const removed = gone.map(({ seq }) => seq);
    const rows = await this.worker.call('rowsAt', removed);
    const bearsOnPrivacy = ({ kind, listed, author }: Row): boolean =>
      (kind === KIND.profile || kind === KIND.revoke) && (!listed || this.#society.ledger.versions.isShy(author));
    for (const agent of new Set(rows.filter(bearsOnPrivacy).map(({ author }) => author)))
      await this.#judgeAgent(agent, Infinity);
    // One that has no row yet may have been a revocation too, of which the ledger knew.
    if (rows.length < removed.length || rows.some(({ kind }) => kind === KIND.revoke)) await this.#judgeFallen();
    if (rows.length < removed.length) await this.#declareAgain(removed);
    await this.save({ removed, declared: this.#declaredAfter(rows) }, { removals: count + 1 });
  }

  async #declareAgain(removed: readonly number[]): Promise<void> {
    const unsettled = await this.worker.call('unsettledBy', removed);
    while (unsettled.length > 0) {
      const declared = unsettled.splice(0, EVENTS_PER_STEP).map(({ agent, kind }) => this.#declarationOf(agent, kind));
      await this.worker.call('apply', { declared });
    }
  }

  async #judgeFallen(): Promise<void> {
    for (let after: number | undefined = 0; after !== undefined; ) {
      const fallen: Pick<Row, 'seq' | 'id'>[] = await this.worker.call('fallen', { after, limit: EVENTS_PER_STEP });
      if (fallen.length > 0) await this.#judgeAgain({ ids: new Set(fallen.map(({ id }) => id)) });
      after = fallen.at(-1)?.seq;
    }
  }

  async #followBranches(): Promise<boolean> {
    const branches = this.#branches;
    if (branches === this.#progress.branches) return false;
    await this.#judgeAgain({
      protocols: ['anp2'],
      kinds: DETAILED_KINDS,
      ...spanBetween(this.#progress.branches, branches),
    });
    await this.save({}, { branches });
    return true;
  }

  async #followWeights(): Promise<false> {
    const { charter, rulings } = this.#society;
    const standing = charter.seeds.size > 0 ? this.#society.standing : undefined;
    const banned = [...rulings.bans.keys()].sort();
    if (this.#weighedBy?.standing === standing && this.#weighedBy?.banned === banned.join()) return false;
    await this.worker.call('apply', {
      weights: { reaches: standing?.reaches ?? [], usualReach: standing ? 0 : 1, banned },
    });
    this.#weighedBy = { standing, banned: banned.join() };
    return false;
  }

  async #followHiding(): Promise<false> {
    const { hidden } = this.watch;
    const turned = [...hidden.keys()].filter((id) => !this.#hidden.has(id));
    for (const id of this.#hidden) if (!hidden.has(id)) turned.push(id);
    this.#hidden = new Set(hidden.keys());
    while (turned.length > 0) await this.#judgeAgain({ ids: new Set(turned.splice(0, EVENTS_PER_STEP)) });
    return false;
  }

  async #judgeAgent(agent: string, cause: number): Promise<void> {
    if ((this.#judgedAt.get(agent) ?? -1) >= cause) return;
    const { head } = this.relay;
    await this.#judgeAgain(authorsOf([agent]));
    await this.#judgeAgain({ tags: tagged('origin', [agent]) });
    this.#judgedAt.set(agent, head);
  }

  /** The matches in any protocol, and their mirrors in ANP2. */
  async #judgeAgain(search: Partial<Filter>, absentIds: readonly string[] = []): Promise<void> {
    const pagesOf = (filter: Filter): AsyncGenerator<EventRecord[]> =>
      queryPages(this.#backstage.store, { filter, limit: EVENTS_PER_STEP, upTo: Number.MAX_SAFE_INTEGER, now: 0 });
    const judge = async (events: readonly EventRecord[]): Promise<void> => {
      const counted = events.filter(({ protocol, seq }) => protocol === 'anp2' && seq <= this.position);
      if (counted.length === 0) return;
      const rows = await this.#rowsOf(counted);
      await this.worker.call('apply', { rows, declared: this.#declaredAfter(rows) });
    };
    for await (const page of pagesOf({ protocols: search.tags ? ['anp2'] : PROTOCOLS, ...search, limit: Infinity })) {
      await judge(page);
      const originals = [...absentIds, ...page.flatMap(({ id, protocol }) => (protocol === 'anp2' ? [] : id))];
      for await (const mirrors of pagesOf({ ...ALL_OF_ANP2, tags: tagged('proxy', originals) })) await judge(mirrors);
    }
  }

  /** The current profiles and capabilities, where these rows may have changed which those are. */
  #declaredAfter(rows: readonly Row[]): Declaration[] {
    return DECLARING_KINDS.flatMap((declaring) => {
      const bearing = rows.filter(({ kind }) => kind === declaring || kind === KIND.revoke);
      return [...new Set(bearing.map(({ author }) => author))].map((agent) => this.#declarationOf(agent, declaring));
    });
  }

  #declarationOf(agent: string, kind: number): Declaration {
    const seq = currentVersion(this.#society, agent, kind)?.seq ?? null;
    const [latest] = this.#society.ledger.versions.of(agent, kind, 1);
    return { agent, kind, seq, passesOver: latest !== undefined && latest.seq !== seq };
  }

  async #rowsOf(events: readonly EventRecord[]): Promise<Row[]> {
    await this.#backstage.gate.trace(events);
    const rowOf = (event: EventRecord): Row => this.#rowOf(event);
    return inSlices(
      (function* (): Generator<void, Row[]> {
        const rows: Row[] = [];
        for (const event of events) yield void rows.push(rowOf(event));
        return rows;
      })(),
    );
  }

  #rowOf(event: EventRecord): Row {
    const society = this.#society;
    const { id, pubkey, kind } = event;
    const everyone = { differs: false };
    const isOpen = this.#backstage.gate.mayRead(event, {
      door: DOOR,
      address: undefined,
      pubkeys: new Set(),
      everyone,
    });
    const isHidden = society.isHidden(id, pubkey);
    if (isHidden) this.#hidden.add(id);
    const [rooms, branches] = [namesIn(event, 't'), branchesOf(event)];
    const forks = branches.filter((name) => name !== MAIN);
    const names: Names = {
      rooms: rooms.length > 0 ? rooms : undefined,
      branches: forks.length > 0 ? forks : undefined,
      capabilities: declaredIn(event),
    };
    const isDetailed = DETAILED_KINDS.has(kind);
    const isForMain = branches.length === 0 || branches.includes(MAIN);
    return {
      ...entryOf(event),
      kind,
      state: isHidden ? STATE.hidden : isOpen ? STATE.open : everyone.differs ? STATE.ruled : STATE.closed,
      line: !isForMain ? LINE.none : GOVERNING_KINDS.has(kind) ? LINE.governing : LINE.ordinary,
      listed: Number(society.ledger.versions.discoverabilityOf(pubkey) === 'public'),
      names: JSON.stringify(names),
      detail: isDetailed ? JSON.stringify(detailOf(event)) : null,
      stands: Number(!isDetailed || stands(society, event)),
      passes: Number(!isDetailed || isOpen),
    };
  }
}
