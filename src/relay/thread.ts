import { parentPort, type TransferListItem, Worker } from 'node:worker_threads';
import { messageOf } from '../event/errors.js';

type Reply = { readonly result: unknown } | { readonly error: string };
// biome-ignore lint/suspicious/noExplicitAny: the constraint must admit methods with any argument type.
type Methods = Record<string, (argument: any) => unknown>;

interface Waiter {
  resolve(result: never): void;
  reject(error: Error): void;
}

/** Calls the methods that a worker script passed to `serveCalls`. A worker that dies is started anew by the next call. */
export class Thread<Api extends Methods> {
  #worker: Worker | undefined;
  #waiters: Waiter[] = [];
  #closed = false;

  constructor(
    private readonly script: URL,
    private readonly workerData?: unknown,
  ) {}

  get pending(): number {
    return this.#waiters.length;
  }

  /** Calls run and are answered in order. A `Uint8Array` argument is moved, so it must own its whole buffer. */
  call<Name extends keyof Api>(name: Name, argument: Parameters<Api[Name]>[0]): Promise<ReturnType<Api[Name]>> {
    if (this.#closed) return Promise.reject(new Error('the worker thread is closed'));
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage([name, argument], movable(argument));
      this.#waiters.push({ resolve, reject });
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#worker?.terminate();
  }

  #start(): Worker {
    // The host's flags, such as --input-type, may be ones that a worker refuses.
    const worker = new Worker(this.script, { workerData: this.workerData, execArgv: [] });
    let failure = new Error('a worker thread stopped');
    worker.on('message', (reply: Reply) => {
      const waiter = this.#waiters.shift();
      if ('error' in reply) waiter?.reject(new Error(reply.error));
      else waiter?.resolve(reply.result as never);
    });
    worker.on('error', (error: Error) => {
      failure = error;
    });
    worker.on('exit', () => {
      this.#worker = undefined;
      for (const waiter of this.#waiters.splice(0)) waiter.reject(failure);
    });
    return worker;
  }
}

/** The worker's side. A result that is a `Uint8Array`, or has one as its `bytes`, is moved rather than copied. */
export function serveCalls(methods: Methods): void {
  parentPort?.on('message', ([name, argument]: [string, unknown]) => {
    try {
      const result = methods[name]?.(argument);
      parentPort?.postMessage({ result }, movable((result as { bytes?: unknown } | undefined)?.bytes ?? result));
    } catch (error) {
      parentPort?.postMessage({ error: messageOf(error) });
    }
  });
}

function movable(value: unknown): TransferListItem[] {
  return value instanceof Uint8Array ? [value.buffer as ArrayBuffer] : [];
}
