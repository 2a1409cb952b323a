import { constants, getPriority, setPriority } from 'node:os';
import { parentPort, type ResourceLimits, type TransferListItem, type Worker } from 'node:worker_threads';
import { CarefulWorker } from '../../files/sqlite/careful-worker.js';
import { type Answer, answerCall, type Call, type Caller, CallTable, type Methods } from './calls.js';

/** With every core busy, a worker gives way to the event loop, which has an urgent event to pass on. */
const NICENESS = 10;

/** Calls the methods that a worker script passed to `serveCalls`. A worker that dies is started anew by the next call. */
export class Thread<Api extends Methods> implements Caller<Api> {
  #worker: Worker | undefined;
  #closed = false;
  readonly #calls = new CallTable<Api>((call) => {
    if (this.#closed) throw new Error('the worker thread is closed');
    this.#worker ??= this.#start();
    this.#worker.postMessage(call, movable(call[2]));
  });

  constructor(
    private readonly script: URL,
    private readonly workerData?: unknown,
    private readonly resourceLimits?: ResourceLimits,
  ) {}

  get pending(): number {
    return this.#calls.pending;
  }

  /** Calls start in order. A `Uint8Array` argument, or one that is its `bytes`, is moved, so it must own its buffer. */
  call<Name extends keyof Api>(name: Name, argument: Parameters<Api[Name]>[0]): Answer<Api, Name> {
    return this.#calls.call(name, argument);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#worker?.terminate();
  }

  #start(): Worker {
    // The host's flags, such as --input-type, may be ones that a worker refuses.
    const worker = new CarefulWorker(this.script, {
      workerData: this.workerData,
      execArgv: [],
      resourceLimits: this.resourceLimits,
    });
    let failure = new Error('a worker thread stopped');
    worker.on('message', this.#calls.settle);
    worker.on('error', (error: Error) => {
      failure = error;
    });
    worker.on('exit', () => {
      this.#worker = undefined;
      this.#calls.failAll(failure);
    });
    return worker;
  }
}

/** The worker's side. Results are moved as arguments are. */
export function serveCalls(methods: Methods): void {
  // Elsewhere a priority is the whole process's.
  if (process.platform === 'linux') setPriority(Math.min(getPriority() + NICENESS, constants.priority.PRIORITY_LOW));
  parentPort?.on('message', async (call: Call) => {
    const reply = await answerCall(methods, call);
    parentPort?.postMessage(reply, movable(reply[1]));
  });
}

function movable(value: unknown): TransferListItem[] {
  const bytes = (value as { bytes?: unknown } | undefined)?.bytes ?? value;
  return bytes instanceof Uint8Array ? [bytes.buffer as ArrayBuffer] : [];
}
