// What an owner, or the operator, can ask about durable groups and do to them.
import { quoted, RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import type { GroupOrder, GroupReport, GroupSummary } from '../../wire/work.js';
import type { Core } from '../core.js';
import { storedMatches } from '../gate/links.js';
import type { Client } from '../policy.js';
import { searched } from '../reading/searched.js';
import { logPages } from '../store.js';
import { noSuchGroup } from './dispatcher.js';
import type { DurableGroups } from './durable-groups.js';
import { deadOf, type GroupState, unbury } from './group-state.js';
import { readNumbered } from './lookahead.js';
import { checkGroupName, clientOf, keyOf, keyPrefixOf } from './member.js';

const [MAX_PAGE_EVENTS, MAX_PAGE_BYTES] = [500, 1024 * 1024];
const MAX_EVENT_IDS = 1000;

export interface Asker {
  /** Only the operator may leave it out, to mean whoever owns a group of that name. */
  readonly owner: string | undefined;
  /** Who is to read the dead events, unless that is the operator. */
  readonly client: Client | undefined;
}

export interface GroupAnswer extends GroupReport {
  readonly events: readonly EventRecord[];
}

function checkOrder({ action, name, eventIds, after }: GroupOrder): void {
  const refuse = (message: string): never => {
    throw new RelayError('invalid_message', message);
  };
  if (name !== undefined) checkGroupName(name);
  else if (action !== 'list') refuse(`${action} needs a group`);
  if (eventIds && action !== 'revive' && action !== 'discard') refuse('only revive and discard take event_ids');
  if (after !== undefined && action !== 'dead') refuse('only dead takes after');
  if (eventIds && eventIds.length > MAX_EVENT_IDS)
    throw new RelayError('too_large', `event_ids may hold ${MAX_EVENT_IDS} ids`);
}

export class Management {
  constructor(
    private readonly core: Core,
    private readonly groups: DurableGroups,
  ) {}

  /** Throws a RelayError for an order that cannot be carried out. */
  async carryOut(order: GroupOrder, { owner, client }: Asker): Promise<GroupAnswer> {
    const { action, name } = order;
    const nothing = { groups: [], events: [] };
    checkOrder(order);
    await this.core.follower.sync();
    const found = await this.#find(owner, name);
    if (name !== undefined && found.length === 0) throw noSuchGroup(name);
    if (action === 'list') return { ...nothing, groups: await this.#summaries(found), count: found.length };
    if (found.length > 1) {
      throw new RelayError(
        'invalid_message',
        `${found.length} keys have a group ${quoted(name ?? '')}: name its owner`,
      );
    }
    const [state] = found as [GroupState];
    if (action === 'dead') return { ...nothing, ...(await this.#deadPage(state, order.after, client)) };
    if (action === 'remove') return { ...nothing, count: Number(await this.groups.remove(keyOf(state), () => true)) };
    return { ...nothing, count: await this.#unbury(state, order) };
  }

  async #find(owner: string | undefined, name: string | undefined): Promise<GroupState[]> {
    const keys = owner && name ? [keyOf({ owner, name })] : await this.groups.keys();
    const found: GroupState[] = [];
    for (const key of keys.filter((each) => each.startsWith(keyPrefixOf(owner ?? '')))) {
      const state = await this.groups.read(key);
      if (state && state.owner === (owner ?? state.owner) && state.name === (name ?? state.name)) found.push(state);
    }
    return found.sort((a, b) => (a.owner + a.name < b.owner + b.name ? -1 : 1));
  }

  /** Counting a backlog reads it, so the groups share one query's time. */
  async #summaries(states: readonly GroupState[]): Promise<GroupSummary[]> {
    const endsAt = performance.now() + this.core.limits.maxQueryMs;
    const summaries: GroupSummary[] = [];
    for (const [i, state] of states.entries()) {
      const { owner, name, deadCount: dead } = state;
      const members = this.groups.membersOf(state);
      // What a killed relay's members held is taken back only when the next one joins.
      const held = members > 0 ? state.held.size : 0;
      const waiting = state.waiting.size + state.held.size - held;
      const backlog = await this.#backlog(state, (endsAt - performance.now()) / (states.length - i));
      summaries.push({ owner, name, members, ...backlog, held, waiting, dead });
    }
    return summaries;
  }

  async #backlog(state: GroupState, ms: number): Promise<Pick<GroupSummary, 'backlog' | 'backlogIsPartial'>> {
    const { core } = this;
    const [endsAt, readers] = [performance.now() + ms, state.readers.map(({ client }) => clientOf(client))];
    const request = { filters: this.groups.filtersOf(state), after: state.place, upTo: core.head, now: core.now() };
    let backlog = 0;
    for await (const { events, through } of logPages(core.store, request)) {
      await core.gate.trace(events);
      const found = searched(core.store, request.filters, events);
      backlog += found.filter((event) => readers.some((client) => core.gate.mayRead(event, client))).length;
      if (through < request.upTo && (performance.now() > endsAt || core.stopping))
        return { backlog, backlogIsPartial: true };
    }
    return { backlog, backlogIsPartial: false };
  }

  /** Forgets on the way those that have expired or been deleted. */
  async #deadPage(
    state: GroupState,
    after: string | undefined,
    client: Client | undefined,
  ): Promise<Omit<GroupAnswer, 'groups'>> {
    const { core, groups } = this;
    if (after !== undefined) await core.follower.sync();
    const from = after === undefined ? 0 : core.cursors.parse(after, core.head);
    const left = deadOf(state).filter((seq) => seq > from);
    const seqs = left.slice(0, MAX_PAGE_EVENTS);
    const found = new Map<number, EventRecord>();
    let [through, bytes] = [from, 0];
    for await (const page of readNumbered(core, groups.filtersOf(state), seqs)) {
      for (const [seq, event] of page.events) {
        found.set(seq, event);
        bytes += event.size;
      }
      through = page.through;
      if (bytes >= MAX_PAGE_BYTES) break;
    }
    const gone = seqs.filter((seq) => seq <= through && !found.has(seq));
    if (gone.length > 0) await groups.change(keyOf(state), ({ value }) => value && unbury(value, gone));
    const events = [...found.values()].filter((event) => !client || core.gate.mayRead(event, client));
    return {
      events,
      count: events.length,
      next: through < (left.at(-1) ?? 0) ? core.cursors.format(through) : undefined,
    };
  }

  /** A revived event starts again at its first attempt. As many are revived as the group may have unsettled. */
  async #unbury(group: GroupState, { action, eventIds }: GroupOrder): Promise<number> {
    const { store, limits } = this.core;
    const seqOf = new Map<string, number>();
    for await (const { id, seq } of eventIds?.length
      ? storedMatches(store, { protocols: PROTOCOLS, ids: new Set(eventIds) })
      : [])
      seqOf.set(id, seq);
    return this.groups.change(keyOf(group), ({ value: state }) => {
      if (!state) throw noSuchGroup(group.name);
      const dead = new Set(deadOf(state));
      const stranger = eventIds?.find((id) => !dead.has(seqOf.get(id) ?? 0));
      if (stranger) throw new RelayError('invalid_message', `${stranger} is not among the group's dead events`);
      const chosen = eventIds ? [...seqOf.values()] : [...dead];
      if (action === 'discard') return unbury(state, chosen).length;
      const vacancies = limits.maxUnsettledEvents - state.held.size - state.waiting.size;
      if (vacancies < (eventIds ? chosen.length : Math.min(chosen.length, 1))) {
        throw new RelayError('too_large', `a group may have at most ${limits.maxUnsettledEvents} unsettled events`);
      }
      const revived = unbury(state, chosen.slice(0, vacancies));
      for (const seq of revived) state.waiting.set(seq, { attempts: 0, dueAt: 0 });
      return revived.length;
    });
  }
}
