// Sharing work: the one door to both kinds of group.
import { setTimeout as sleep } from 'node:timers/promises';
import { quoted, RelayError } from '../../event/errors.js';
import type { GroupOrder } from '../../wire/work.js';
import type { Core } from '../core.js';
import type { GroupGauges } from '../stats.js';
import { DurableGroups } from './durable-groups.js';
import { LiveGroups, takenForDead } from './live-groups.js';
import { type Asker, type GroupAnswer, Management } from './management.js';
import { type Applicant, type Application, checkGroupName, keyOf, type Membership } from './member.js';
import { Nodes } from './nodes.js';

const SWEEP_MS = 10 * 60_000;

export class Groups {
  readonly #nodes: Nodes | undefined;
  readonly #live: LiveGroups;
  readonly #durable: DurableGroups;
  readonly #management: Management;
  readonly #stop = new AbortController();
  readonly #sweeping: Promise<void>;

  constructor(private readonly core: Core) {
    const { store, report } = core;
    const watcher = { beat: () => this.#live.roll?.tidy(), outcast: () => this.#expelAll(takenForDead()), report };
    this.#nodes = store.shared && new Nodes(store, store.shared, watcher);
    this.#live = new LiveGroups(core, this.#nodes);
    this.#durable = new DurableGroups(core, this.#nodes);
    this.#management = new Management(core, this.#durable);
    core.shareOut = (event, place) => this.#live.shareOut(event, place);
    this.#sweeping = this.#keepSweeping();
  }

  /** Goes with an ephemeral event to the other nodes, so that they choose among the members that this one knew of. */
  get place(): number {
    return this.#live.roll?.place ?? 0;
  }

  gauges(): GroupGauges {
    const gauges = { members: this.#live.members.size, durableMembers: 0, durableGroups: 0, unsettled: 0, dead: 0 };
    for (const { workers, state } of this.#durable.dispatchers.filter((each) => each.workers.size > 0)) {
      gauges.durableGroups++;
      gauges.durableMembers += workers.size;
      gauges.unsettled += state.held.size + state.waiting.size;
      gauges.dead += state.deadCount;
    }
    return gauges;
  }

  /** Rejects with a RelayError if the applicant may not join. */
  async join(application: Application, applicant: Applicant): Promise<Membership> {
    const { name, until, durable, maxPending, ackWaitMs, maxAttempts } = application;
    const key = keyOf(application);
    checkGroupName(name);
    if (!durable && (maxPending ?? ackWaitMs ?? maxAttempts) !== undefined) {
      throw new RelayError('invalid_message', 'max_pending, ack_wait_ms and max_attempts are for durable groups');
    }
    await this.#nodes?.enlist();
    await this.core.follower.sync();
    await this.#live.roll?.follow();
    if (durable ? this.#live.countIn(key) > 0 : await this.#durable.read(key)) {
      throw new RelayError('invalid_message', `the group ${quoted(name)} is ${durable ? 'not ' : ''}durable`);
    }
    const membership = await (durable ? this.#durable : this.#live).join(application, applicant);
    if (until !== undefined) this.#expelAt(until, membership, applicant);
    return membership;
  }

  manage(order: GroupOrder, asker: Asker): Promise<GroupAnswer> {
    return this.#management.carryOut(order, asker);
  }

  /** Ends the durable groups that have had no member for the idle time. */
  async sweep(): Promise<void> {
    const { limits, now } = this.core;
    for (const dispatcher of this.#durable.dispatchers) if (dispatcher.workers.size > 0) dispatcher.touch();
    for (const key of await this.#durable.keys()) {
      if (this.#stop.signal.aborted) return;
      await this.#durable.remove(key, ({ usedAt }) => now() - usedAt >= limits.groupIdleMs);
    }
  }

  /** Call it once the members are gone. */
  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.#sweeping, this.#live.settled()]);
    await this.#durable.close();
    await this.#nodes?.leave().catch(this.core.report);
  }

  /** Not at the start: after a long stop, the members must have time to come back. */
  async #keepSweeping(): Promise<void> {
    const { signal } = this.#stop;
    while (await sleep(SWEEP_MS, true, { signal, ref: false }).catch(() => false))
      await this.sweep().catch(this.core.report);
  }

  #expelAt(until: number, membership: Membership, { expel }: Applicant): void {
    let timer: NodeJS.Timeout | undefined;
    const check = (): void => {
      const leftMs = until - this.core.now();
      if (leftMs < 0) expel(new RelayError('blocked', 'chain: a token has expired'));
      else timer = setTimeout(check, Math.min(leftMs + 1, SWEEP_MS)).unref();
    };
    const close = membership.close.bind(membership);
    membership.close = () => {
      clearTimeout(timer);
      close();
    };
    check();
  }

  #expelAll(error: RelayError): void {
    for (const applicant of [...this.#live.members]) applicant.expel(error);
    for (const dispatcher of this.#durable.dispatchers) dispatcher.expelAll(error);
  }
}
