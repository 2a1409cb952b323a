// If a thread is stopped inside a call into the SQLite package, the whole process aborts. So a thread says when it is in
// one, and is stopped only between two.
import { setTimeout as sleep } from 'node:timers/promises';
import { getEnvironmentData, setEnvironmentData, Worker, type WorkerOptions } from 'node:worker_threads';

const FLAGS_NAME = 'aether.careful-worker';
const [IS_IN_CALL, IS_STOPPING] = [0, 1];

/** Undefined on a thread that is no CarefulWorker. */
const ownFlags = getEnvironmentData(FLAGS_NAME) as Int32Array | undefined;

/** Makes the call, unless this thread is being stopped, in which case it waits for that. */
export function uninterrupted<Result>(call: () => Result): Result {
  if (!ownFlags) return call();
  Atomics.store(ownFlags, IS_IN_CALL, 1);
  try {
    if (!Atomics.load(ownFlags, IS_STOPPING)) return call();
  } finally {
    Atomics.store(ownFlags, IS_IN_CALL, 0);
  }
  for (;;) Atomics.wait(ownFlags, IS_STOPPING, 1);
}

const running = new Set<Int32Array>();

/** `process.exit` stops every thread too. */
function stopCalls(): void {
  for (const flags of running) Atomics.store(flags, IS_STOPPING, 1);
  for (const flags of running) while (Atomics.load(flags, IS_IN_CALL)) Atomics.wait(flags, IS_IN_CALL, 1, 1);
}

export class CarefulWorker extends Worker {
  readonly #flags: Int32Array;

  constructor(script: URL, options: WorkerOptions) {
    const flags = new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT));
    setEnvironmentData(FLAGS_NAME, flags);
    super(script, options);
    // The new thread has its copy, and those that the program starts later must not share the flags.
    setEnvironmentData(FLAGS_NAME, undefined);
    this.#flags = flags;
    if (running.add(flags).size === 1) process.on('exit', stopCalls);
    this.once('exit', () => {
      running.delete(flags);
      if (running.size === 0) process.off('exit', stopCalls);
    });
  }

  override async terminate(): Promise<number> {
    const flags = this.#flags;
    Atomics.store(flags, IS_STOPPING, 1);
    while (running.has(flags) && Atomics.load(flags, IS_IN_CALL)) await sleep(1);
    return super.terminate();
  }
}
