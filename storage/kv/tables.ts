import { oneAtATime } from '../../src/relay/turn.js';
import type { Identity } from '../indexed/identity.js';
import { type Changes, SEARCH_PARTS, type Snapshot, type Tables } from '../indexed/tables.js';
import type { TablesOptions } from '../threaded/options.js';
import { addChanges } from './changes.js';
import type { Driver, View } from './driver.js';
import { checkWhole, proveRoom } from './folder.js';
import { eventKey, partKey } from './layout.js';
import { prepareStore, readSnapshot } from './meta.js';
import { KvSnapshot } from './snapshot.js';

/** After a failed write, the disk is tried again this often at most. */
const RETRY_MS = 500;

/** The view after a durable write. Readers share it, so none sees a write that is not yet synced. */
interface Version {
  readonly view: View;
  readonly snapshot: Snapshot;
  users: number;
}

/** Tables on any ordered key-value engine. */
export class KvTables implements Tables {
  #current: Version | undefined;
  /** Reads, compactions and the closing of views: what must be over before the engine closes. */
  readonly #busy = new Set<Promise<unknown>>();
  #failure: { readonly error: unknown; readonly at: number } | undefined;
  readonly #turn = oneAtATime();

  private constructor(
    readonly identity: Identity,
    private readonly folder: string,
    private readonly openDriver: () => Promise<Driver>,
    private driver: Driver | undefined,
  ) {}

  static async open({ backend, path }: TablesOptions, openDriver: () => Promise<Driver>): Promise<KvTables> {
    await checkWhole(path);
    const driver = await openDriver();
    try {
      return new KvTables(await prepareStore(driver, backend, path), path, openDriver, driver);
    } catch (error) {
      await driver.close();
      throw error;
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
      if (this.#failure) await this.#recover(this.#failure);
      const [driver, { snapshot }] = await this.#connect();
      const changes = await work(snapshot);
      if (!changes) return;
      await this.#guarded(driver.write((batch) => addChanges(batch, changes)));
      const view = driver.view();
      this.#publish({ view, snapshot: new KvSnapshot(view, changes.head, changes.mark ?? snapshot.mark), users: 1 });
    });
  }

  async scrub(low: number, high: number): Promise<void> {
    const [driver] = await this.#turn(async () => {
      // A view that is still open keeps the engine from dropping what was deleted after it.
      await Promise.allSettled(this.#busy);
      return this.#connect();
    });
    await this.#track(this.#guarded(driver.compact(eventKey(low), eventKey(high))));
    // The search index had hashes of their words.
    await this.#track(this.#guarded(driver.compact(partKey(SEARCH_PARTS[0]), partKey(SEARCH_PARTS[1]))));
  }

  close(): Promise<void> {
    return this.#turn(async () => {
      // An engine passes over damage in its log without a word, so what is in there is moved into a table.
      if (!this.#failure) await this.driver?.compact(eventKey(0), eventKey(0)).catch(() => {});
      await this.#disconnect();
    });
  }

  async #connect(): Promise<[Driver, Version]> {
    this.driver ??= await this.openDriver();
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
  async #recover({ error, at }: { error: unknown; at: number }): Promise<void> {
    if (performance.now() - at < RETRY_MS) throw error;
    await this.#guarded(proveRoom(this.folder));
    // Closing reports the fault that is already known.
    await this.#disconnect().catch(() => {});
    await this.#guarded(this.#connect());
    this.#failure = undefined;
  }

  async #guarded<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await work;
    } catch (error) {
      this.#failure = { error, at: performance.now() };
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
