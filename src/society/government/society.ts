import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { oneAtATime } from '../../relay/turn.js';
import { Chore, inSlices } from '../chore.js';
import { idsIn } from '../content.js';
import { ACT_KINDS, KIND, MOTION_KINDS } from '../kinds.js';
import { dayOf } from '../ledger/entry.js';
import { SORT, type StoredEntry } from '../ledger/facts.js';
import type { Charter, Ledger } from '../ledger/ledger.js';
import { DISCUSSION_SECONDS, sideOf } from '../ledger/motions.js';
import type { Discoverability } from '../ledger/versions.js';
import { Memo } from '../memo.js';
import { Decrees } from './decrees.js';
import { deliberate, isBacked, type Outcome } from './deliberate.js';
import { judge } from './judge.js';
import { type FlagHistory, replayFlags, turnsBy } from './moderation.js';
import { Rulings, type Verdicts } from './rulings.js';
import { type SavedStanding, Standing } from './standing.js';

/** After this long, reads go on with the day before's weights. */
const NEW_DAY_WAIT_MS = 1000;
/** A start waits for the weighing of this many agents. */
const QUICKLY_WEIGHED = 2000;
const MAX_CACHED_EVENTS = 10_000;
const GOVERNING_SORTS: ReadonlySet<number> = new Set(
  (['revocation', 'day', 'voteBy', 'flagBy', 'motion', 'stanceBy', 'act'] as const).map((name) => SORT[name]),
);

export interface SavedVerdicts {
  readonly seeds: string;
  /** The first day whose verdicts may not be final. */
  readonly staleFrom: number;
  readonly verdicts: readonly [id: string, at: number][];
}

export interface SavedWeights {
  readonly seeds: string;
  readonly vouched: readonly string[];
  readonly standing: SavedStanding;
  readonly bench: SavedStanding | undefined;
}

export function seedsOf({ seeds }: Charter): string {
  return [...seeds].sort().join();
}

/** What a gateway may know without asking the gate: the outcome of trust and government, but no event's facts. */
export type Government = Pick<
  Society,
  | 'charter'
  | 'standing'
  | 'verdicts'
  | 'decrees'
  | 'rulings'
  | 'tick'
  | 'flagHistory'
  | 'isHidden'
  | 'discoverabilityOf'
>;

/** The ledger, and what trust makes of it. Only the weights lag: all else follows from them as it is read. */
export class Society {
  readonly charter: Charter;
  /** Told after each weighing. */
  readonly listeners: Set<() => void> = new Set();
  /** For what is asked of every event of a page, and takes as long as its author cares to make it. */
  readonly memo: Memo = new Memo();
  #outcome: Outcome;
  #decrees: Decrees | undefined;
  #rulings: Rulings | undefined;
  readonly #flagHistories = new LRUCache<string, (FlagHistory & { author: string | undefined }) | false>({
    max: MAX_CACHED_EVENTS,
  });
  /** Whether the saved weights may serve until the first weighing is done. */
  readonly #startsAtOnce: boolean;
  #isStarted = false;
  #isUnsettled = false;
  /** The first day of the weighing that is under way. */
  #weighingFrom = Infinity;
  /** The first day whose weights are out of date. */
  #staleFrom: number;
  /** Motions that gained a voice while a weighing was under way, which that may have missed. */
  readonly #recentMotions = new Set<string>();
  #tickedAt: number;
  #newDay: Promise<void> | undefined;
  readonly #weighing: Chore;
  readonly #inTurn = oneAtATime();

  constructor(
    readonly ledger: Ledger,
    saved: SavedVerdicts | undefined,
    weights: SavedWeights | undefined,
    report: (error: unknown) => void,
  ) {
    const { charter } = ledger;
    this.charter = charter;
    this.#tickedAt = charter.now();
    const { verdicts = [], staleFrom = 0 } = saved?.seeds === seedsOf(charter) ? saved : {};
    const standing = weights ? Standing.from(weights.standing) : new Standing(staleFrom, charter.seeds.size > 0);
    this.#outcome = {
      verdicts: new Map(verdicts),
      bench: weights?.bench ? Standing.from(weights.bench) : standing,
      standing,
    };
    this.#startsAtOnce = (weights?.standing.sums ?? weights?.vouched ?? []).length > QUICKLY_WEIGHED;
    this.#staleFrom = staleFrom;
    this.#weighing = new Chore(() => this.reweigh(), report);
  }

  /** Spares the next start the weighing of every past day. */
  get saved(): SavedVerdicts {
    const staleFrom = Math.min(this.#staleFrom, this.#weighingFrom, this.standing.day);
    return { seeds: seedsOf(this.charter), staleFrom, verdicts: [...this.verdicts] };
  }

  /** Spares it even one. They hold only with the ledger as it is now. */
  get savedWeights(): SavedWeights {
    const { standing, bench, charter, ledger } = this;
    return {
      seeds: seedsOf(charter),
      vouched: [...ledger.votes.vouched],
      standing: standing.saved,
      bench: bench === standing ? undefined : bench.saved,
    };
  }

  get standing(): Standing {
    return this.#outcome.standing;
  }

  get bench(): Standing {
    return this.#outcome.bench;
  }

  get verdicts(): Verdicts {
    return this.#outcome.verdicts;
  }

  get decrees(): Decrees {
    this.#decrees ??= new Decrees(this.ledger);
    return this.#decrees;
  }

  get rulings(): Rulings {
    this.#rulings ??= new Rulings(this.ledger, this.verdicts, this.decrees);
    return this.#rulings;
  }

  /** For when the ledger has caught up with the log, and perhaps taken in more than it had when the weights were saved. */
  async start(hasTakenInMore: boolean): Promise<void> {
    this.#isStarted = true;
    if (this.#startsAtOnce && !hasTakenInMore) this.#weighing.requestSoon();
    else await this.reweigh();
  }

  /** `witnesses` take the place of removed events in showing that their authors were active. */
  remove(seqs: readonly number[], witnesses: readonly StoredEntry[]): void {
    const { ledger } = this;
    this.memo.clear();
    const facts = seqs.flatMap((seq) => ledger.remove(seq));
    for (const witness of witnesses) ledger.activeDays.add(witness);
    for (const { sort, author, at } of facts) {
      if (!GOVERNING_SORTS.has(sort) || (sort === SORT.day && ledger.activeDays.witnessOf(author, dayOf(at)))) continue;
      const hasSay = sort === SORT.motion || ledger.votes.vouched.has(author) || this.decrees.holders.has(author);
      if (!hasSay && ((sort !== SORT.voteBy && sort !== SORT.revocation) || this.charter.seeds.size > 0)) continue;
      this.#outdate(hasSay ? dayOf(at) : Infinity);
      this.#decrees = undefined;
      this.#forgetRulings();
      this.#isUnsettled ||= hasSay;
    }
  }

  /** Resolves once what was removed has no more effect on weights and verdicts. */
  async settle(): Promise<void> {
    if (!this.#isUnsettled || !this.#isStarted) return;
    this.#isUnsettled = false;
    await this.reweigh();
  }

  discoverabilityOf(agent: string): Discoverability {
    return this.ledger.versions.discoverabilityOf(agent);
  }

  add(event: EventRecord): void {
    const { ledger } = this;
    const { kind, pubkey } = event;
    const day = dayOf(nsToSeconds(event.createdAt));
    const isNewDay = ledger.add(event);
    this.memo.clear();
    const changesVotes = kind === KIND.vote || kind === KIND.revoke;
    const isVouched = ledger.votes.vouched.has(pubkey);
    if (isVouched) {
      if (changesVotes || isNewDay) this.#outdate(day);
      if (kind === KIND.revoke) this.#flagHistories.clear();
    } else if (changesVotes && this.charter.seeds.size === 0) this.#outdate(Infinity);

    if (kind === KIND.flag) for (const id of idsIn(event, 'e')) this.#flagHistories.delete(id);
    else if (kind === KIND.revoke)
      this.#voiced(
        idsIn(event, 'e').filter((id) => isBacked(ledger, id) && ledger.motions.byId(id)?.author === pubkey),
        day,
      );
    else if (kind === KIND.proposal) this.#voiced([event.id, ...ledger.motions.revisedBy(event.id)], day);
    else if (MOTION_KINDS.has(kind)) this.#voiced([event.id], day);
    else if (kind === KIND.reply && isVouched && sideOf(event) !== undefined) this.#voiced(idsIn(event, 'e'), day);

    const { charter, decrees } = this;
    const awaited =
      kind === KIND.checkpoint && decrees.verified('rollback_to').some(({ events }) => events.includes(event.id));
    if (charter.authorities && (awaited || ((ACT_KINDS.has(kind) || isNewDay) && decrees.holders.has(pubkey)))) {
      this.#decrees = undefined;
      this.#forgetRulings();
      this.#outdate(awaited ? 0 : day);
    }
  }

  /** For what time alone changes: decay, and the end of a proposal's discussion. */
  async tick(): Promise<void> {
    const [since, now] = [this.#tickedAt, this.charter.now()];
    if (dayOf(now) !== this.standing.day) {
      this.#newDay ??= Promise.race([
        this.reweigh().finally(() => {
          this.#newDay = undefined;
        }),
        sleep(NEW_DAY_WAIT_MS, undefined, { ref: false }),
      ]);
      await this.#newDay;
    }
    if (now === since) return;
    this.#tickedAt = now;
    const [first, last] = [since + 1 - DISCUSSION_SECONDS, now - DISCUSSION_SECONDS];
    this.#voiced(this.ledger.motions.idsOfKind(KIND.proposal, Infinity, first, last), dayOf(now));
  }

  reweigh(): Promise<void> {
    return this.#inTurn(async () => {
      const today = dayOf(this.charter.now());
      // The last weighing's day may have ended, and its verdicts were reached with what was known then.
      const firstDay = Math.min(this.saved.staleFrom, today);
      [this.#staleFrom, this.#weighingFrom] = [Infinity, firstDay];
      this.#recentMotions.clear();
      this.#outcome = await inSlices(deliberate(this.ledger, this.decrees, this.verdicts, firstDay, today));
      this.#weighingFrom = Infinity;
      this.#forgetRulings();
      this.#judgeNow(this.#recentMotions);
      for (const listener of this.listeners) listener();
    });
  }

  /** `author` is the flagged event's, where that is known. */
  flagHistory(id: string, author: string | undefined): FlagHistory | undefined {
    const { flags, votes } = this.ledger;
    if (flags.isEmpty || votes.vouched.size === 0) return undefined;
    let history = this.#flagHistories.get(id);
    if (history === undefined || (history && history.author !== author)) {
      history = flags.isRaised(id) && { ...replayFlags(this.ledger, this.standing, this.rulings, id, author), author };
      this.#flagHistories.set(id, history);
    }
    return history || undefined;
  }

  /** Whether its flags could hide it, whoever its author is. */
  mayBeHidden(id: string): boolean {
    const { standing } = this;
    const flaggers = [...this.ledger.flags.raisedOn(id, (agent) => standing.authorityOf(agent) > 0).keys()];
    return flaggers.reduce((sum, agent) => sum + standing.authorityOf(agent), 0) >= standing.hideThreshold;
  }

  isHidden(id: string, author: string | undefined): boolean {
    const history = this.flagHistory(id, author);
    return history !== undefined && turnsBy(history, this.charter.now()).length % 2 === 1;
  }

  stop(): Promise<void> {
    return this.#weighing.stop().then(() => this.#inTurn(async () => {}));
  }

  #voiced(ids: readonly string[], day: number): void {
    const backed = ids.filter((id) => isBacked(this.ledger, id));
    if (backed.length === 0) return;
    if (this.#isStarted) for (const id of backed) this.#recentMotions.add(id);
    if (this.#isStarted) this.#judgeNow(backed);
    this.#outdate(day);
  }

  #judgeNow(ids: Iterable<string>): void {
    const { verdicts, bench } = this.#outcome;
    const before = verdicts.size;
    Array.from(judge(this.ledger, ids, bench, verdicts, true));
    if (verdicts.size === before) return;
    this.#forgetRulings();
    this.#outdate(Infinity);
  }

  #outdate(day: number): void {
    this.#staleFrom = Math.min(this.#staleFrom, day);
    if (this.#isStarted) this.#weighing.request();
  }

  #forgetRulings(): void {
    this.#rulings = undefined;
    this.#flagHistories.clear();
    this.memo.clear();
  }
}
