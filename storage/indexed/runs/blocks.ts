import { type Keys, keysIn } from '../keys.js';
import type { Snapshot } from '../tables.js';
import { loadSealed } from './parts.js';
import type { Run } from './run.js';
import { blockPart } from './segment.js';
import type { StoredRun } from './stored-run.js';

/** 32 MB for each thread that reads. */
const CACHED_BLOCKS = 8192;
/** What reading a block costs, where looking at a key costs 1. */
const BLOCK_WORK = 64;

export interface BlockName {
  readonly run: Run;
  readonly block: number;
}

/** Says which of the runs' blocks stay in memory: the latest to be read. A block never changes, so none goes stale. */
export class BlockCache {
  readonly #holders: Run['blocks'][] = [];
  readonly #indexes = new Uint32Array(CACHED_BLOCKS);
  #next = 0;

  keep({ run, block }: BlockName, keys: Keys): void {
    const slot = this.#next;
    const holder = this.#holders[slot];
    if (holder) holder[this.#indexes[slot] as number] = undefined;
    this.#holders[slot] = run.blocks;
    this.#indexes[slot] = block;
    this.#next = (slot + 1) % CACHED_BLOCKS;
    run.blocks[block] = keys;
  }
}

/** One call's way to blocks, and the tally of its work in the index. */
export class BlockReader {
  work = 0;

  constructor(
    private readonly snapshot: Snapshot,
    private readonly cache: BlockCache | undefined,
  ) {}

  /** In one trip to the backend at most. */
  async read(names: readonly BlockName[]): Promise<Keys[]> {
    const partOf = ({ run, block }: BlockName): number => blockPart((run as StoredRun).firstPart, block);
    const held = names.map(({ run, block }) => run.blocks[block]);
    const absent = new Map(names.filter((_, i) => !held[i]).map((name) => [partOf(name), name]));
    const ids = [...absent.keys()];
    const loaded = new Map((await loadSealed(this.snapshot, ids)).map((bytes, i) => [ids[i], keysIn(bytes)]));
    for (const [id, name] of absent) this.cache?.keep(name, loaded.get(id) as Keys);
    this.work += BLOCK_WORK * ids.length;
    return names.map((name, i) => held[i] ?? (loaded.get(partOf(name)) as Keys));
  }
}
