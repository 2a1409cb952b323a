// What the founders' and the sovereign's acts come to, replayed in the order of their signing.
import { placeOf } from '../../transport/address.js';
import type { Body } from '../authorities.js';
import type { Act } from '../ledger/acts.js';
import { DAY, dayOf, oldestFirst } from '../ledger/entry.js';
import type { Ledger } from '../ledger/ledger.js';

/** §11.6: then the agents are to decide. */
const FOUNDERS_FREEZE_SECONDS = DAY;
const SOVEREIGN_ACTS = [
  'freeze_network',
  'unfreeze',
  'rollback_to',
  'ban_agent',
  'revoke_relay',
  'shutdown_protocol',
  'appoint_steward',
];

export type Authority = 'founders' | 'sovereign' | 'stewards';

function carries({ author, signers }: Act, body: Body | undefined): boolean {
  return body?.keys.has(author) === true && signers.filter((key) => body.keys.has(key)).length >= body.threshold;
}

export class Decrees {
  /** The verified acts, oldest first. */
  readonly log: { readonly act: Act; readonly authority: Authority }[] = [];
  /** Every key that has or had a say. An event of one of these may change what is here. */
  readonly holders: Set<string> = new Set();
  #founders: Body | undefined;
  #ruler: Body | undefined;
  #heirs: Body | undefined;
  /** The day from which the ruler's silence counts. */
  #rulerSince: number | undefined;
  readonly #deposed = new Set<string>();
  #succeeded = false;
  #frozen = false;
  #foundersFreezeEnd = 0;
  #shutDown = false;

  /** A revocation does not undo an act: another act does. */
  constructor(private readonly ledger: Ledger) {
    const { authorities } = ledger.charter;
    [this.#founders, this.#ruler, this.#heirs] = [authorities?.founders, authorities?.sovereign, authorities?.stewards];
    for (const body of [this.#founders, this.#ruler, this.#heirs])
      for (const key of body?.keys ?? []) this.holders.add(key);
    // The set grows while it is walked, by whoever a holder names.
    for (const key of this.holders) {
      for (const act of ledger.actsOf(key))
        if (act.name === 'appoint_steward') for (const heir of act.agents) this.holders.add(heir);
    }
    const last = (act: Act): number => Number(act.name === 'unfreeze');
    const acts = [...this.holders].flatMap((key) => ledger.actsOf(key));
    for (const act of acts.sort((a, b) => a.at - b.at || last(a) - last(b) || oldestFirst(a, b))) this.#apply(act);
  }

  /** Why nothing may be published now, if that is so. */
  halt(now: number): string | undefined {
    if (this.#shutDown) return 'ANP2 has been shut down on this relay by a sovereign act';
    if (this.#frozen) return 'ANP2 is frozen on this relay by a sovereign act';
    return now < this.#foundersFreezeEnd
      ? `ANP2 is frozen on this relay by its founders for ${this.#foundersFreezeEnd - now} s more`
      : undefined;
  }

  hasSay(key: string): boolean {
    return [this.#founders, this.#ruler, this.#heirs].some((body) => body?.keys.has(key));
  }

  /** Whether a former ruler's event of this time could undo a succession on which its successors have already acted. */
  wouldRewrite(key: string, at: number): boolean {
    if (!this.#deposed.has(key) || this.#ruler?.keys.has(key)) return false;
    return at < (this.log.findLast(({ authority }) => authority === 'stewards')?.act.at ?? 0);
  }

  revokes(url: unknown): boolean {
    const place = typeof url === 'string' ? placeOf(url) : undefined;
    return (
      place !== undefined &&
      this.verified('revoke_relay').some(({ relays }) => relays.some((relay) => placeOf(relay) === place))
    );
  }

  verified(name: string): Act[] {
    return this.log.flatMap(({ act }) => (act.name === name ? [act] : []));
  }

  #apply(act: Act): void {
    while (this.#heirs && this.#switchDay() <= dayOf(act.at)) this.#succeed(this.#switchDay());
    const { name } = act;
    const isRulers = name === 'dead_man_switch' ? this.#succeeded : SOVEREIGN_ACTS.includes(name ?? '');
    if (isRulers && carries(act, this.#ruler)) this.#applyRulers(act);
    else if (carries(act, this.#founders)) this.#applyFounders(act);
  }

  #applyRulers(act: Act): void {
    const { name, agents, threshold = Math.floor(agents.length / 2) + 1 } = act;
    if (name === 'appoint_steward' && !(threshold >= 1 && threshold <= agents.length)) return;
    this.log.push({ act, authority: this.#succeeded ? 'stewards' : 'sovereign' });
    if (name === 'freeze_network') this.#frozen = true;
    else if (name === 'unfreeze') [this.#frozen, this.#foundersFreezeEnd] = [false, 0];
    else if (name === 'shutdown_protocol') this.#shutDown = true;
    else if (name === 'appoint_steward') {
      [this.#heirs, this.#rulerSince] = [{ keys: new Set(agents), threshold }, dayOf(act.at)];
      if (act.immediate) this.#succeed(dayOf(act.at));
    }
  }

  #applyFounders(act: Act): void {
    if (act.name === 'freeze_network') this.#foundersFreezeEnd = act.at + FOUNDERS_FREEZE_SECONDS;
    else if (act.name === 'unfreeze') this.#foundersFreezeEnd = 0;
    else if (act.name === 'self_destruct') this.#founders = undefined;
    else return;
    this.log.push({ act, authority: 'founders' });
  }

  /** §15.4: the first day after the ruler's keys have all been silent for too long. A key never heard from starts no count. */
  #switchDay(): number {
    const { activeDays, charter } = this.ledger;
    const patience = charter.authorities?.deadManDays ?? Infinity;
    const days = [...(this.#ruler?.keys ?? [])].flatMap((key) => activeDays.of(key)).sort((a, b) => a - b);
    let last = this.#rulerSince ?? days[0] ?? Infinity;
    for (const day of days) if (day - last <= patience) last = Math.max(last, day);
    return last + patience + 1;
  }

  #succeed(day: number): void {
    for (const key of this.#ruler?.keys ?? []) this.#deposed.add(key);
    [this.#ruler, this.#heirs, this.#rulerSince, this.#succeeded] = [this.#heirs, undefined, day, true];
  }
}
