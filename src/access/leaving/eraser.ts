// Takes the traces of vanished keys out of the store, behind the gate, which withholds them meanwhile.
import { deletionTargets } from '../../event/deletion.js';
import { tagged } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { PROTOCOLS } from '../../event/rules.js';
import { backstageOf } from '../../relay/backstage.js';
import { storedMatches } from '../../relay/gate/links.js';
import type { Relay } from '../../relay/relay.js';
import { tracesOf } from './traces.js';

/** Holds the number of the last record of a vanishing up to which nothing is left to do. */
const DONE_KEY = 'vanish.erased';
const RETRY_MS = 5000;

export class Eraser {
  /** An object each, so that a key that is added again while it is worked on is told from its earlier self. */
  readonly #waiting = new Map<string, { readonly until: bigint }>();
  #lastSeq: number;
  #running: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #isStopped = false;

  private constructor(
    private readonly relay: Relay,
    /** As it was at the start. */
    readonly doneThrough: number,
  ) {
    this.#lastSeq = doneThrough;
  }

  static async of(relay: Relay): Promise<Eraser> {
    return new Eraser(relay, Number((await backstageOf(relay).store.readState(DONE_KEY)) ?? 0));
  }

  get hasWork(): boolean {
    return this.#waiting.size > 0;
  }

  /** `seq` is the number of the record that asks for it. */
  add(key: string, until: bigint, seq = 0): void {
    this.#waiting.set(key, { until });
    this.#lastSeq = Math.max(this.#lastSeq, seq);
  }

  /** Resolves once nothing is left, or an attempt has failed. */
  async run(): Promise<void> {
    if (this.hasWork && !this.#isStopped) this.#running ??= this.#work();
    await this.#running;
  }

  /** The next start goes on with what is left. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#running;
    clearTimeout(this.#retry);
  }

  async #work(): Promise<void> {
    const { store } = backstageOf(this.relay);
    clearTimeout(this.#retry);
    try {
      for (const [key, job] of this.#waiting) {
        for await (const traces of tracesOf(store, key, job.until)) {
          if (this.#isStopped) return;
          await this.#remove(traces);
        }
        if (this.#isStopped) return;
        const latest = this.#waiting.get(key);
        this.#waiting.delete(key);
        if (latest && latest !== job) this.#waiting.set(key, latest);
        if (!this.hasWork) await store.writeState(DONE_KEY, String(this.#lastSeq));
      }
    } catch (error) {
      this.relay.report(error);
      this.#retry = setTimeout(() => this.run(), RETRY_MS).unref();
    } finally {
      this.#running = undefined;
    }
  }

  /** Copies go first, so that a crash leaves none without its source. */
  async #remove(traces: readonly EventRecord[]): Promise<void> {
    const { store, removals, gate } = backstageOf(this.relay);
    const [{ lineage }, { mirrors }] = [gate, gate.lineage];
    const remove = async (events: readonly EventRecord[]): Promise<void> => {
      // The bridge takes out its own mirrors, once it has told those who hold them.
      const isOwn = await Promise.all(events.map((event) => event.protocol !== 'nostr' && mirrors.isOwn(event)));
      const others = events.filter((_, i) => !isOwn[i]);
      if (others.length > 0) await removals.remove(others, 'for good');
    };
    // The key's deletion requests go too, and a mirror that only they withhold must not come back.
    for (const ids of traces.flatMap((event) => deletionTargets(event)?.ids ?? [])) {
      for await (const mirror of storedMatches(store, { protocols: PROTOCOLS, tags: tagged('proxy', ids) }))
        if ((await mirrors.of([mirror], 0)).get(mirror) === 'gone') await remove([mirror]);
    }
    for await (const copies of lineage.copiesOf(traces)) await remove(copies);
    await remove(traces);
  }
}
