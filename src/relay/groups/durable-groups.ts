// Every durable group of the store: making, joining and ending them. Only those in use are in memory.
import { quoted, RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import { parseFilters } from '../../event/filter/parse.js';
import { rulesOf } from '../../event/record.js';
import type { Core } from '../core.js';
import { oneAtATime } from '../turn.js';
import { Dispatcher, deadRefusal } from './dispatcher.js';
import { decodeState, encodeState, type GroupState, noteReader } from './group-state.js';
import { type Codec, Ledger, Rounds } from './ledger.js';
import {
  type Applicant,
  type Application,
  checkRoomForMember,
  credentialsOf,
  keyOf,
  type Membership,
  storedFilters,
} from './member.js';
import { type Nodes, randomName } from './nodes.js';
import { Worker, workerTermsOf } from './worker.js';

/** What a crash may have to repeat was settled within about this time. */
const SAVE_MS = 50;
/** How often a node looks for what the others have given back. */
const POLL_MS = 250;

const STATE: Codec<GroupState | undefined> = { encode: encodeState, decode: decodeState };
const KEYS: Codec<Set<string>> = {
  encode: (keys) => [...keys].join(' '),
  decode: (text) => new Set(text ? text.split(' ') : []),
};

interface Open {
  readonly key: string;
  readonly ledger: Ledger<GroupState | undefined>;
  dispatcher?: Dispatcher | undefined;
  users: number;
}

/** The same text for filters that mean the same, however they were spelt. `limit` means nothing here. */
function meaningOf(filters: readonly Filter[]): string {
  const inOrder = (name: string, value: unknown): unknown => {
    if (name === 'limit' || name === 'prefixLengths') return undefined;
    if (typeof value === 'bigint') return String(value);
    if (value instanceof Map) return [...value].sort(([a], [b]) => (a < b ? -1 : 1));
    return value instanceof Set || name === 'protocols' ? [...(value as Iterable<unknown>)].sort() : value;
  };
  return [...new Set(filters.map((filter) => JSON.stringify(filter, inOrder)))].sort().join();
}

function isEphemeralOnly({ kinds, protocols }: Filter): boolean {
  const isEphemeral = (kind: number): boolean => protocols.every((name) => rulesOf(name).policy(kind) === 'ephemeral');
  return kinds !== undefined && kinds.size > 0 && [...kinds].every(isEphemeral);
}

export class DurableGroups {
  readonly #open = new Map<string, Open>();
  /** A store cannot list its named values. A group's key is in this one for as long as the group exists. */
  readonly #directory: Ledger<Set<string>>;
  /** So that a group is not made while it is being ended. */
  readonly #lifeTurn = oneAtATime();
  readonly #saves = new Rounds<Open>(SAVE_MS, (open) => this.#save(open));
  readonly #polls = new Rounds<Open>(POLL_MS, async ({ dispatcher }) => dispatcher?.flush());
  #isClosed = false;

  constructor(
    private readonly core: Core,
    private readonly nodes: Nodes | undefined,
  ) {
    this.#directory = new Ledger(core.store, 'groups.durable', KEYS);
  }

  /** Of the groups that have, or just had, members on this node. */
  get dispatchers(): Dispatcher[] {
    return [...this.#open.values()].flatMap(({ dispatcher }) => dispatcher ?? []);
  }

  keys(): Promise<string[]> {
    return this.#directory.update(({ value }) => [...value]);
  }

  filtersOf({ filters }: GroupState): Filter[] {
    return parseFilters(JSON.parse(filters), 'subscription', this.core.limits);
  }

  /** As it stands now. It must not be changed. */
  read(key: string): Promise<GroupState | undefined> {
    return this.change(key, ({ value }) => value);
  }

  /** Resolves once the change is stored. See `Ledger.update`. */
  change<Result>(key: string, change: (page: { value: GroupState | undefined }) => Result): Promise<Result> {
    return this.#using(key, async (open) => {
      await open.dispatcher?.flush();
      const result = await open.ledger.commit(change);
      open.dispatcher?.wake();
      return result;
    });
  }

  membersOf({ members, ...name }: GroupState): number {
    const { nodes } = this;
    const here = this.#open.get(keyOf(name))?.dispatcher?.workers.size ?? 0;
    const elsewhere = Object.entries(nodes ? members : {}).filter(
      ([node]) => node !== nodes?.own && !nodes?.isGone(node),
    );
    return elsewhere.reduce((sum, [, count]) => sum + count, here);
  }

  join(application: Application, applicant: Applicant): Promise<Membership> {
    const { core } = this;
    const terms = workerTermsOf(application, core.limits);
    return this.#using(keyOf(application), async (open) => {
      if (application.after !== undefined) await core.follower.sync();
      const fresh = this.#newState(application);
      const admit = (state: GroupState): GroupState => this.#admit(state, application, applicant);
      const state =
        (await open.ledger.commit(({ value }) => value && admit(value))) ??
        (await this.#lifeTurn(async () => {
          await this.#list(open.key, core.limits.maxDurableGroups);
          const made = await open.ledger.commit((page) => (page.value = admit(page.value ?? fresh)));
          // Another node may have been ending an earlier group of this name.
          await this.#list(open.key, Infinity);
          return made;
        }));
      const dispatcher = this.#dispatcherOf(open, state);
      checkRoomForMember(this.membersOf(state), application, core.limits);
      const worker = new Worker(applicant, application.id, terms, dispatcher);
      dispatcher.add(worker);
      return worker;
    });
  }

  /** Ends the group if `isOver`, and returns whether it did. Its members are told at their node's next round. */
  remove(key: string, isOver: (state: GroupState) => boolean): Promise<boolean> {
    return this.#lifeTurn(async () => {
      const outcome = await this.change(key, (page) => {
        if (!page.value) return 'absent';
        if (!isOver(page.value)) return 'kept';
        page.value = undefined;
        return 'removed';
      });
      if (outcome === 'kept') return false;
      await this.#directory.commit(({ value }) => value.delete(key));
      // Another node may have made it anew meanwhile.
      if (await this.read(key)) await this.#list(key, Infinity);
      return outcome === 'removed';
    });
  }

  /** Call it once the members are gone. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (const { dispatcher, ledger } of [...this.#open.values()]) {
      await dispatcher?.flush();
      dispatcher?.stop();
      await ledger.save().catch(this.core.report);
    }
  }

  #newState(application: Application): GroupState {
    const { core } = this;
    const { owner, name, after, filters } = application;
    if (filters.length > 0 && filters.every(isEphemeralOnly)) {
      throw new RelayError('invalid_message', 'a durable group gets stored events only, and these kinds are ephemeral');
    }
    const place = after === undefined ? core.head : core.cursors.parse(after, core.head);
    return {
      owner,
      name,
      life: randomName(),
      filters: storedFilters(application, core.limits),
      place,
      usedAt: core.now(),
      members: {},
      readers: [],
      held: new Map(),
      waiting: new Map(),
      dead: '',
      deadCount: 0,
    };
  }

  #admit(state: GroupState, { filters, name }: Application, { line }: Applicant): GroupState {
    const { core } = this;
    if (meaningOf(filters) !== meaningOf(this.filtersOf(state))) {
      const theirs = state.filters.length > 500 ? '' : `, which are ${state.filters}`;
      throw new RelayError('invalid_message', `the filters differ from those of the group ${quoted(name)}${theirs}`);
    }
    const refusal = deadRefusal(state, core);
    if (refusal) throw refusal;
    noteReader(state, credentialsOf(line.client), core.now(), core.limits.groupIdleMs);
    return state;
  }

  #list(key: string, most: number): Promise<void> {
    return this.#directory.commit(({ value: keys }) => {
      if (!keys.has(key) && keys.size >= most)
        throw new RelayError('too_large', `the relay has its ${most} durable groups`);
      keys.add(key);
    });
  }

  #dispatcherOf(open: Open, state: GroupState): Dispatcher {
    if (open.dispatcher?.state.life === state.life) return open.dispatcher;
    // One of an earlier life finds that out, and tells its members.
    open.dispatcher?.wake();
    const { core, nodes } = this;
    const changed = (): void => {
      this.#saves.add(open);
      if (nodes && dispatcher.workers.size > 0) this.#polls.add(open);
    };
    const dispatcher = new Dispatcher({ core, nodes, ledger: open.ledger, changed }, state, this.filtersOf(state));
    open.dispatcher = dispatcher;
    return dispatcher;
  }

  async #using<Result>(key: string, work: (open: Open) => Promise<Result>): Promise<Result> {
    const open = this.#open.get(key) ?? { key, ledger: new Ledger(this.core.store, `group.${key}`, STATE), users: 0 };
    this.#open.set(key, open);
    open.users++;
    try {
      return await work(open);
    } finally {
      open.users--;
      this.#saves.add(open);
    }
  }

  /** Also lets go of a group that is no longer in use. */
  async #save(open: Open): Promise<void> {
    if (this.#isClosed) return;
    const isUnused = (): boolean => open.users === 0 && (open.dispatcher?.isIdle ?? true);
    try {
      await open.ledger.save();
    } catch (error) {
      this.core.report(error);
      this.#saves.add(open);
      return;
    }
    if (!isUnused() || this.#saves.has(open) || this.#open.get(open.key) !== open) return;
    open.dispatcher?.stop();
    this.#open.delete(open.key);
  }
}
