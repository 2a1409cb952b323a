// Which nodes of a shared store have members and are alive. Each counts up in one named value, once a second.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sharing, Store } from '../store.js';
import { oneAtATime } from '../turn.js';

const KEY = 'groups.nodes';
const BEAT_MS = 1000;
/** Counted in the watcher's own beats, so neither clocks nor a store that was down can make a node seem dead. */
const MISSED_BEATS = 6;
const MAX_REMEMBERED = 1000;

type Beats = Record<string, number>;

export interface NodeWatcher {
  /** Called after each beat. */
  beat(): void;
  /** The others took this node for dead, and have given its members' work away. */
  outcast(): void;
  report(error: unknown): void;
}

export function randomName(): string {
  return randomBytes(8).toString('hex');
}

export class Nodes {
  /** A name that has left the list never comes back. */
  own: string = randomName();
  #isListed = false;
  #seen = new Map<string, { beat: number; missed: number }>();
  readonly #doubted = new Set<string>();
  readonly #gone = new Set<string>();
  readonly #inTurn = oneAtATime();
  readonly #stop = new AbortController();
  #beating: Promise<void> | undefined;

  constructor(
    private readonly store: Pick<Store, 'readState'>,
    private readonly shared: Sharing,
    private readonly watcher: NodeWatcher,
  ) {}

  /** Must have resolved before anything is written under this node's name. */
  async enlist(): Promise<void> {
    if (!this.#isListed) await this.#inTurn(async () => this.#isListed || this.#beat());
    this.#beating ??= this.#keepBeating();
  }

  /** A node that is not on the list may only be new, so the answer for it waits for the next beat. */
  isGone(node: string): boolean {
    if (node !== this.own && !this.#seen.has(node) && !this.#gone.has(node)) this.#doubted.add(node);
    return this.#gone.has(node);
  }

  async leave(): Promise<void> {
    this.#stop.abort();
    await this.#beating;
    while (this.#isListed) {
      const text = await this.store.readState(KEY);
      const { [this.own]: _own, ...others }: Beats = JSON.parse(text ?? '{}');
      this.#isListed = !(await this.shared.swapState(KEY, text, JSON.stringify(others)));
    }
  }

  async #keepBeating(): Promise<void> {
    const { signal } = this.#stop;
    while (await sleep(BEAT_MS, true, { signal, ref: false }).catch(() => false)) {
      await this.#inTurn(() => this.#beat()).then(this.watcher.beat, this.watcher.report);
    }
  }

  async #beat(): Promise<void> {
    for (;;) {
      const doubted = [...this.#doubted];
      const text = await this.store.readState(KEY);
      const beats: Beats = JSON.parse(text ?? '{}');
      if (this.#isListed && !(this.own in beats)) {
        [this.own, this.#isListed] = [randomName(), false];
        this.watcher.outcast();
      }
      const seen = new Map<string, { beat: number; missed: number }>();
      for (const [node, beat] of Object.entries(beats)) {
        const before = this.#seen.get(node);
        const missed = before?.beat === beat && node !== this.own ? before.missed + 1 : 0;
        if (missed < MISSED_BEATS) seen.set(node, { beat, missed });
        else delete beats[node];
      }
      beats[this.own] = (beats[this.own] ?? 0) + 1;
      if (!(await this.shared.swapState(KEY, text, JSON.stringify(beats)))) continue;
      if (this.#gone.size > MAX_REMEMBERED) this.#gone.clear();
      for (const node of [...doubted, ...this.#seen.keys()]) {
        this.#doubted.delete(node);
        if (!(node in beats)) this.#gone.add(node);
      }
      [this.#seen, this.#isListed] = [seen, true];
      return;
    }
  }
}
