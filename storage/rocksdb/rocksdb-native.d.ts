// The part of rocksdb-native that is used; the package has no types.
declare module 'rocksdb-native' {
  interface Batch {
    flush(): Promise<void>;
    destroy(): void;
  }

  interface IteratorOptions {
    gt: Uint8Array;
    lte: Uint8Array;
    limit: number;
    /** How many pairs one native call reads. */
    capacity: number;
  }

  interface Iterator {
    on(event: 'data', listener: (pair: { key: Buffer; value: Buffer }) => void): this;
    on(event: 'error', listener: (error: Error) => void): this;
    on(event: 'close', listener: () => void): this;
    destroy(): void;
  }

  export interface Mode {
    readOnly?: boolean;
    bestEffortsRecovery?: boolean;
  }

  export default class RocksDB {
    static constants: { bottommostLevelCompaction: { FORCE: number } };
    constructor(
      path: string,
      options: { writeBufferSize: number; maxBackgroundJobs: number; maxOpenFiles: number } & Mode,
    );
    ready(): Promise<void>;
    snapshot(): RocksDB;
    read(options: { capacity: number }): Batch & { get(key: Uint8Array): Promise<Buffer | null> };
    write(): Batch & { tryPut(key: Uint8Array, value: Uint8Array): void; tryDelete(key: Uint8Array): void };
    iterator(options: IteratorOptions): Iterator;
    compactRange(
      first: Uint8Array,
      last: Uint8Array,
      options: { exclusive: boolean; bottommostLevelCompaction: number },
    ): Promise<void>;
    currentWalFile(): Promise<{ number: number }>;
    getProperty(name: string): Promise<string | null>;
    flush(): Promise<void>;
    close(): Promise<void>;
  }
}
