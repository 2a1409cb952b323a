// Joins a graph to its relays: carriers come in from one, and the journal's outbox goes out to each.
import { setTimeout as sleep } from 'node:timers/promises';
import { START_CURSOR } from '../client/history.js';
import { type ConnectOptions, type EventRecord, Key, Pool, QuorumError, RelayError } from '../client/index.js';
import { CARRIER_KIND, PROTOCOL_KIND } from '../event/aether/carrier-kinds.js';
import { toHex } from '../event/bytes/platform.js';
import { holdDataFolder } from '../files/data-folder.js';
import { loadSecret } from '../files/secret-files.js';
import { Clearance } from './clearance.js';
import { type Graph, HOME } from './graph.js';
import type { HopRecord } from './hop-record.js';
import { Journal } from './journal.js';
import { Stepper } from './stepper.js';

/** Past this many waiting tasks and letters, no more carriers are taken from the relay. */
const MAX_BACKLOG = 10_000;
const LETTERS_AT_ONCE = 64;
/** Another process may release a hop, so the journal is looked at this often even if nothing happened here. */
const POLL_MS = 500;
const PATIENCE_MS = 30_000;
const CURSORS_KEY = 'cursors';

interface Address extends Pick<ConnectOptions, 'relayKey' | 'route'> {
  readonly url: string;
}

export interface RunOptions extends Address {
  /** The folder of the journal, and of the runner's key unless `secret` is given. */
  readonly state: string;
  readonly secret?: Uint8Array | undefined;
  /** Ends once the relay's stored carriers have all been worked off. */
  readonly once?: boolean | undefined;
  /** With `once`, it fails after waiting this long for a relay. */
  readonly patienceMs?: number | undefined;
  readonly signal: AbortSignal;
  readonly onHop: (record: HopRecord) => void;
  readonly warn: (message: string) => void;
}

function isFinal(error: unknown): error is RelayError {
  return error instanceof RelayError && error.code !== 'internal' && error.code !== 'rate_limited';
}

class Run {
  readonly #stop = new AbortController();
  readonly #pools: Pool[] = [];
  readonly #stepper: Stepper;
  readonly #identity: Key;
  #change = new AbortController();
  #changedAt = performance.now();
  #caughtUp = false;

  constructor(
    private readonly graph: Graph,
    private readonly journal: Journal,
    secret: Uint8Array,
    private readonly options: RunOptions,
  ) {
    this.#identity = Key.fromSecret(toHex(secret));
    this.#stepper = new Stepper(graph, journal, secret, options.onHop);
  }

  async untilStopped(): Promise<void> {
    const { graph, options } = this;
    const stop = (): void => {
      this.#stop.abort();
      this.#changed();
      for (const pool of this.#pools) pool.close();
    };
    options.signal.addEventListener('abort', stop);
    const others = Object.entries(graph.relays).map(([name, { url, relay_key: relayKey }]) =>
      this.#deliver(name, { url, relayKey }),
    );
    const loops = [this.#takeIn(), this.#work(), this.#deliver(HOME, options), ...others];
    if (options.signal.aborted) stop();
    try {
      await Promise.race(loops);
    } catch (error) {
      if (!options.signal.aborted) throw error;
    } finally {
      stop();
      options.signal.removeEventListener('abort', stop);
      await Promise.allSettled(loops);
      await this.#stepper.close();
    }
  }

  get #running(): boolean {
    return !this.#stop.signal.aborted;
  }

  #changed(): void {
    this.#changedAt = performance.now();
    this.#change.abort();
    this.#change = new AbortController();
  }

  #untilChange(ms = POLL_MS): Promise<unknown> {
    return sleep(Math.min(ms, POLL_MS), undefined, { signal: this.#change.signal }).catch(() => {});
  }

  #poolFor({ url, relayKey, route }: Address): Pool {
    let wasUp = true;
    const onStatus = ({ connected, error }: { connected: boolean; error?: Error | undefined }): void => {
      if (wasUp && !connected) this.options.warn(`${error?.message}; trying again`);
      wasUp = connected;
    };
    return this.#pools[
      this.#pools.push(new Pool([{ url, relayKey, route, identity: this.#identity }], { onStatus })) - 1
    ] as Pool;
  }

  /** On a connection of its own, so that holding the relay back does not hold up acknowledgements. */
  async #takeIn(): Promise<void> {
    const { graph, journal, options } = this;
    const protocol = [...graph.protocols.values()].flatMap(({ ref, reduced }) => [ref, reduced.ref]);
    // The relay may have had another URL last time. A cursor names its store, so another relay is read from its start.
    const [after = START_CURSOR] = Object.values<string>(JSON.parse(journal.read(CURSORS_KEY) ?? '{}'));
    const subscription = await this.#poolFor(options).subscribe(
      { kinds: [CARRIER_KIND], tags: { protocol } },
      { after },
    );
    const caughtUp = (): void => {
      this.#caughtUp = true;
      this.#changed();
    };
    subscription.caughtUp.then(caughtUp, () => {});
    for await (const event of subscription) {
      journal.atomically(() => {
        this.#stepper.receive(event);
        journal.write(CURSORS_KEY, JSON.stringify(subscription.cursors));
      });
      this.#changed();
      while (this.#running && journal.backlog >= MAX_BACKLOG) await this.#untilChange();
    }
  }

  async #work(): Promise<void> {
    const { journal } = this;
    const { once, patienceMs = PATIENCE_MS } = this.options;
    while (this.#running && !(once && this.#caughtUp && journal.backlog === 0)) {
      const task = journal.nextTask();
      if (once && !task && performance.now() - this.#changedAt > patienceMs)
        throw new Error(
          `a relay has not answered for ${patienceMs} ms; ${journal.backlog} events wait for the next run`,
        );
      const waitMs = (task?.due ?? Infinity) - Date.now();
      if (!task || waitMs > 0) await this.#untilChange(waitMs);
      else await this.#stepper.step(task, this.#stop.signal).then(() => this.#changed());
    }
  }

  /** A letter leaves the outbox once it is acknowledged or refused for good. Sent again, it is the same event. */
  async #deliver(relay: string, address: Address): Promise<void> {
    const { journal } = this;
    const pool = this.#poolFor(address);
    const send = (event: EventRecord): Promise<unknown> =>
      pool.publish(event).then(
        () => undefined,
        (error: unknown) => (error instanceof QuorumError ? error.cause : error),
      );
    const clearance =
      relay === HOME ? undefined : new Clearance({ ...this.options, identity: this.#identity }, address.url);
    this.#stop.signal.addEventListener('abort', () => clearance?.close());
    while (this.#running) {
      const letters = journal.letters(relay, LETTERS_AT_ONCE);
      // What stands behind a protocol may need it.
      letters.splice(letters.findIndex(({ event }) => event.kind === PROTOCOL_KIND) + 1 || Infinity);
      const origins = letters.map(({ hop }) => (hop === null ? undefined : journal.hopAt(hop)?.origin));
      const objections = (await clearance?.objectionsTo(origins, this.#stop.signal)) ?? [];
      const errors = await Promise.all(letters.map(({ event }, i) => objections[i] ?? send(event)));
      const settled = [...letters.entries()].filter(([i]) => errors[i] === undefined || isFinal(errors[i]));
      if (settled.length > 0) {
        journal.atomically(() => {
          for (const [i, letter] of settled) {
            const error = errors[i];
            journal.delivered(letter);
            if (!isFinal(error)) continue;
            this.options.warn(
              `${objections[i] ? this.options.url : address.url} refused event ${letter.event.id}: ${error.message}`,
            );
            this.#stepper.refused(relay, letter, error);
          }
        });
        this.#changed();
      }
      if (this.#running && (letters.length === 0 || errors.some(Boolean))) await this.#untilChange();
    }
  }
}

/** Resumes from the journal in `state`, if there is one. Resolves when the signal fires, or with `once` when all is done. */
export async function runGraph(graph: Graph, options: RunOptions): Promise<void> {
  const release = holdDataFolder(options.state);
  try {
    const journal = new Journal(options.state, 'create');
    try {
      await new Run(graph, journal, options.secret ?? loadSecret(options.state, 'agent.key'), options).untilStopped();
    } finally {
      journal.close();
    }
  } finally {
    release();
  }
}
