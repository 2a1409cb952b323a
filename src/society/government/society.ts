import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import { oneAtATime } from '../../relay/turn.js';
import { Chore, inSlices } from '../chore.js';
import { idsIn } from '../content.js';
import { ACT_KINDS, KIND, MOTION_KINDS } from '../kinds.js';
import { dayOf } from '../ledger/entry.js';
import { type Charter, Ledger } from '../ledger/ledger.js';
import { earliestDecision, sideOf } from '../ledger/motions.js';
import { Decrees } from './decrees.js';
import { deliberate, isBacked, type Outcome } from './deliberate.js';
import { judge } from './judge.js';
import { type FlagHistory, replayFlags, turnsBy } from './moderation.js';
import { Rulings, type Verdicts } from './rulings.js';
import { Standing } from './standing.js';

/** After this long, reads go on with the day before's weights. */
const NEW_DAY_WAIT_MS = 1000;

/** The ledger, and what trust makes of it. Only the weights lag: all else follows from them as it is read. */
export class Society {
  ledger: Ledger;
  /** Told after each weighing. */
  readonly listeners: Set<() => void> = new Set();
  #outcome: Outcome;
  #decrees: Decrees | undefined;
  #rulings: Rulings | undefined;
  readonly #flagHistories = new Map<string, FlagHistory & { author: string | undefined }>();
  /** The first day whose weights are out of date. */
  #staleFrom = 0;
  /** Motions that gained a voice while a weighing was under way, which that may have missed. */
  readonly #recentMotions = new Set<string>();
  #tickedAt: number;
  #newDay: Promise<void> | undefined;
  readonly #weighing: Chore;
  readonly #inTurn = oneAtATime();

  constructor(
    readonly charter: Charter,
    report: (error: unknown) => void,
  ) {
    this.ledger = new Ledger(charter);
    this.#tickedAt = charter.now();
    const nobody = new Standing(0, charter.seeds.size > 0);
    this.#outcome = { verdicts: new Map(), bench: nobody, standing: nobody };
    this.#weighing = new Chore(() => this.reweigh(), report);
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

  /** Changes over at once, and resolves when the new ledger has been weighed. */
  adopt(ledger: Ledger): Promise<void> {
    [this.ledger, this.#decrees, this.#staleFrom] = [ledger, undefined, 0];
    this.#forgetRulings();
    return this.reweigh();
  }

  add(event: EventRecord): void {
    const { ledger } = this;
    const { kind, pubkey } = event;
    const day = dayOf(nsToSeconds(event.createdAt));
    const isNewDay = ledger.add(event);
    const changesVotes = kind === KIND.vote || kind === KIND.revoke;
    const isVouched = ledger.votes.vouched.has(pubkey);
    if (isVouched) {
      if (changesVotes || isNewDay) this.#outdate(day);
      if (kind === KIND.revoke) this.#flagHistories.clear();
    } else if (changesVotes && this.charter.seeds.size === 0) this.#outdate(Infinity);

    if (kind === KIND.flag) for (const id of idsIn(event, 'e')) this.#flagHistories.delete(id);
    else if (kind === KIND.revoke)
      this.#voiced(
        idsIn(event, 'e').filter((id) => ledger.motions.byId.get(id)?.author === pubkey),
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
    const ripe = this.ledger.motions
      .ofKind(KIND.proposal)
      .filter((motion) => earliestDecision(motion) > since && earliestDecision(motion) <= now);
    this.#voiced(
      ripe.map(({ id }) => id),
      dayOf(now),
    );
  }

  reweigh(): Promise<void> {
    return this.#inTurn(async () => {
      const today = dayOf(this.charter.now());
      // The last weighing's day may have ended, and its verdicts were reached with what was known then.
      const firstDay = Math.min(this.#staleFrom, this.standing.day, today);
      this.#staleFrom = Infinity;
      this.#recentMotions.clear();
      this.#outcome = await inSlices(deliberate(this.ledger, this.decrees, this.verdicts, firstDay, today));
      this.#forgetRulings();
      this.#judgeNow(this.#recentMotions);
      for (const listener of this.listeners) listener();
    });
  }

  /** `author` is the flagged event's, where that is known. */
  flagHistory(id: string, author: string | undefined): FlagHistory | undefined {
    if (!this.ledger.flags.raised.has(id)) return undefined;
    let history = this.#flagHistories.get(id);
    if (!history || history.author !== author) {
      history = { ...replayFlags(this.ledger, this.standing, this.rulings, id, author), author };
      this.#flagHistories.set(id, history);
    }
    return history;
  }

  isHidden(id: string, author: string | undefined): boolean {
    const history = this.flagHistory(id, author);
    return history !== undefined && turnsBy(history, this.charter.now()).length % 2 === 1;
  }

  stop(): Promise<void> {
    return this.#weighing.stop();
  }

  #voiced(ids: readonly string[], day: number): void {
    const backed = ids.filter((id) => isBacked(this.ledger, id));
    if (backed.length === 0) return;
    for (const id of backed) this.#recentMotions.add(id);
    this.#judgeNow(backed);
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
    this.#weighing.request();
  }

  #forgetRulings(): void {
    this.#rulings = undefined;
    this.#flagHistories.clear();
  }
}
