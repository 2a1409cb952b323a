// Node's own SQLite where it is complete, and otherwise a package with the same interface that ships its binaries.
import { createRequire } from 'node:module';
import { uninterrupted } from './careful-worker.js';

export interface NativeStatement {
  run(...values: unknown[]): { changes: number };
  get(...values: unknown[]): unknown;
  all(...values: unknown[]): unknown[];
  iterate(...values: unknown[]): Required<Iterator<unknown>>;
  setReturnArrays(enabled: boolean): void;
  setReadBigInts(enabled: boolean): void;
  setAllowUnknownNamedParameters(enabled: boolean): void;
}

export interface NativeDatabase {
  readonly isOpen: boolean;
  readonly isTransaction: boolean;
  prepare(sql: string): NativeStatement;
  exec(sql: string): void;
  close(): void;
}

interface Module {
  readonly DatabaseSync: new (path: string, options: { timeout: number; defensive: boolean }) => NativeDatabase;
  readonly StatementSync: { readonly prototype: Partial<NativeStatement> };
}

export interface Binding {
  readonly DatabaseSync: Module['DatabaseSync'];
  /** The package keeps a closed database's files and locks until the last of its statements is garbage collected. */
  readonly closesAtOnce: boolean;
}

function nodesOwn(): Module | undefined {
  const { emitWarning } = process;
  // Some versions call it experimental as it loads, in a line that would break up the log.
  process.emitWarning = () => {};
  try {
    const own = process.getBuiltinModule('node:sqlite') as Module | undefined;
    // This came in 22.16, with the last of the other parts that are used here.
    return own?.StatementSync.prototype.setReturnArrays ? own : undefined;
  } finally {
    process.emitWarning = emitWarning;
  }
}

let loaded: Binding | undefined;

export function binding(): Binding {
  if (loaded) return loaded;
  const own = nodesOwn();
  const { DatabaseSync }: Module = own ?? uninterrupted(() => createRequire(import.meta.url)('@photostructure/sqlite'));
  loaded = { DatabaseSync, closesAtOnce: own !== undefined };
  return loaded;
}
