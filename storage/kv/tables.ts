import { messageOf } from '../../src/event/errors.js';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import { type Changes, SEARCH_PARTS, type Snapshot, type Tables } from '../indexed/tables.js';
import { bytesAt, freeBytes } from '../room/disk.js';
import type { TablesOptions } from '../threaded/options.js';
import { addChanges } from './changes.js';
import { type Driver, type Engine, RETRY_MS, type View } from './driver.js';
import { holdsStore, lackOfRoom, proveRoom } from './folder.js';
import { eventKey, partKey } from './layout.js';
import { prepareStore, readSnapshot } from './meta.js';
import { type Rest, startPatrol } from './patrol.js';
import { KvSnapshot } from './snapshot.js';

/** The view after a durable write. Readers share it, so none sees a write that is not yet synced. */
interface Version {
  readonly view: View;
  readonly snapshot: Snapshot;
  users: number;
}

interface Failure {
  readonly error: unknown;
  /** When the disk was last tried. Damage does not pass, so that is not tried again. */
  readonly at: number | 'never again';
}

async function damageIn(engine: Engine, isRunning: boolean, rest?: Rest): Promise<Failure | undefined> {
  const [first] = (await engine.findDamage?.(isRunning, rest)) ?? [];
  if (first === undefined) return undefined;
  const message = `the store is damaged, and only reads (${first}): save the rest with "aether backup"`;
  return { error: new Error(message), at: 'never again' };
}

async function fullnessOf(folder: string): Promise<Failure | undefined> {
  const error = await lackOfRoom(folder);
  return error && { error, at: -Infinity };
}

/** Tables on any ordered key-value engine. */
export class KvTables implements Tables {
  #current: Version | undefined;
  /** Reads, compactions and the closing of views: what must be over before the engine closes. */
  readonly #busy = new Set<Promise<unknown>>();
  readonly #turn = oneAtATime();
  readonly #stopPatrol: (() => void) | undefined;

  private constructor(
    readonly identity: Identity,
    private readonly folder: string,
    private readonly engine: Engine,
    private driver: Driver | undefined,
    /** Why nothing is written. */
    private failure: Failure | undefined,
  ) {
    this.#stopPatrol = engine.findDamage && startPatrol((rest) => this.faults(rest));
  }

  /** A store that is damaged, or has no room, is opened to be read. */
  static async open({ backend, path }: TablesOptions, engine: Engine): Promise<KvTables> {
    const exists = await holdsStore(path);
    const failure = exists ? ((await damageIn(engine, false)) ?? (await fullnessOf(path))) : undefined;
    const driver = await (failure ? engine.openToRead() : engine.open());
    try {
      return new KvTables(await prepareStore(driver, backend, path, !exists), path, engine, driver, failure);
    } catch (error) {
      await driver.close();
      throw failure?.at === 'never again' ? failure.error : error;
    }
  }

  async read<Result>(work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    while (!this.#current) await this.#turn(() => this.#connect());
    const version = this.#current;
    version.users++;
    return this.#track(work(version.snapshot).finally(() => this.#release(version)));
  }

  write(work: (snapshot: Snapshot) => Promise<Changes | undefined>): Promise<void> {
    return this.#turn(async () => {
      await this.#recover();
      const [driver, { snapshot }] = await this.#connect();
      const changes = await work(snapshot);
      if (!changes) return;
      await this.#guarded(driver.write((batch) => addChanges(batch, changes)));
      const view = driver.view();
      this.#publish({ view, snapshot: new KvSnapshot(view, changes.head, changes.mark ?? snapshot.mark), users: 1 });
    });
  }

  async scrub(low: number, high: number): Promise<void> {
    const ready = async (): Promise<Driver> => {
      // A view that is still open keeps the engine from dropping what was deleted after it.
      await Promise.allSettled(this.#busy);
      await this.#recover(0);
      return (await this.#connect())[0];
    };
    const compact = async (driver: Driver): Promise<void> => {
      await this.#track(this.#guarded(driver.compact(eventKey(low), eventKey(high))));
      // The search index had hashes of their words. The other had their times and authors, but needs more room.
      const [first, last] = freeBytes(this.folder) > bytesAt(this.folder) ? [0, Number.MAX_SAFE_INTEGER] : SEARCH_PARTS;
      await this.#track(this.#guarded(driver.compact(partKey(first), partKey(last))));
    };
    // The second try holds writes back: each may start a compaction of the engine's own, which takes the room.
    await compact(await this.#turn(ready)).catch(() => this.#turn(async () => compact(await ready())));
  }

  /** Damage that came while the engine ran must not be read by it either. */
  async faults(rest?: Rest): Promise<string[]> {
    const damage = this.failure?.at === 'never again' ? this.failure : await damageIn(this.engine, true, rest);
    if (damage && damage !== this.failure) {
      await this.#turn(async () => {
        this.failure = damage;
        await this.#disconnect();
      });
    }
    return damage ? [messageOf(damage.error)] : [];
  }

  async beforeDump(): Promise<void> {
    await this.faults();
  }

  close(): Promise<void> {
    this.#stopPatrol?.();
    return this.#turn(async () => {
      // An engine passes over damage in its log without a word, so what is in there is moved into a table.
      if (!this.failure) await this.driver?.compact(eventKey(0), eventKey(0)).catch(() => {});
      await this.#disconnect();
    });
  }

  async #connect(): Promise<[Driver, Version]> {
    this.driver ??= await (this.failure ? this.engine.openToRead() : this.engine.open());
    if (!this.#current) {
      const view = this.driver.view();
      this.#current = { view, snapshot: await readSnapshot(view), users: 1 };
    }
    return [this.driver, this.#current];
  }

  async #disconnect(): Promise<void> {
    const { driver } = this;
    this.#publish(undefined);
    while (this.#busy.size > 0) await Promise.allSettled(this.#busy);
    this.driver = undefined;
    await driver?.close();
  }

  /**
   * After a failed write, an engine's log may end in half a record, and what followed it would be lost in a crash. So
   * the engine is opened anew first. That needs room itself, and until there is some, the old one serves reads.
   */
  async #recover(restMs = RETRY_MS): Promise<void> {
    if (!this.failure) return;
    const { error, at } = this.failure;
    if (at === 'never again' || performance.now() - at < restMs) throw error;
    await this.#guarded(proveRoom(this.folder));
    // Closing reports the fault that is already known.
    await this.#disconnect().catch(() => {});
    this.failure = undefined;
    await this.#guarded(this.#connect());
  }

  async #guarded<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      if (this.failure?.at !== 'never again') this.failure = { error, at: performance.now() };
      throw error;
    }
  }

  #publish(version: Version | undefined): void {
    const previous = this.#current;
    this.#current = version;
    if (previous) this.#release(previous);
  }

  #release(version: Version): void {
    if (--version.users === 0) void this.#track(version.view.close());
  }

  #track<Result>(work: Promise<Result>): Promise<Result> {
    const forget = (): void => void this.#busy.delete(work);
    this.#busy.add(work);
    work.then(forget, forget);
    return work;
  }
}
