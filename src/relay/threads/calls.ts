// Calling methods by message, whatever carries the messages.
import { messageOf } from '../../event/errors.js';

// biome-ignore lint/suspicious/noExplicitAny: the constraint must admit methods with any argument type.
export type Methods = Record<string, (argument: any) => unknown>;
export type Answer<Api extends Methods, Name extends keyof Api> = Promise<Awaited<ReturnType<Api[Name]>>>;

export interface Caller<Api extends Methods> {
  call<Name extends keyof Api>(name: Name, argument: Parameters<Api[Name]>[0]): Answer<Api, Name>;
}

export type Call = readonly [id: number, name: string, argument: unknown];
export type Reply = readonly [id: number, result: unknown, error?: string];

interface Waiter {
  resolve(result: never): void;
  reject(error: Error): void;
}

/** The calls that are not yet answered. */
export class CallTable<Api extends Methods> implements Caller<Api> {
  readonly #waiters = new Map<number, Waiter>();
  #lastId = 0;

  constructor(private readonly send: (call: Call) => void) {}

  get pending(): number {
    return this.#waiters.size;
  }

  call<Name extends keyof Api>(name: Name, argument: Parameters<Api[Name]>[0]): Answer<Api, Name> {
    return new Promise((resolve, reject) => {
      this.send([++this.#lastId, name as string, argument]);
      this.#waiters.set(this.#lastId, { resolve, reject });
    });
  }

  readonly settle = ([id, result, error]: Reply): void => {
    const waiter = this.#waiters.get(id);
    this.#waiters.delete(id);
    if (error === undefined) waiter?.resolve(result as never);
    else waiter?.reject(new Error(error));
  };

  failAll(error: Error): void {
    for (const waiter of this.#waiters.values()) waiter.reject(error);
    this.#waiters.clear();
  }
}

export async function answerCall(methods: Methods, [id, name, argument]: Call): Promise<Reply> {
  try {
    if (!Object.hasOwn(methods, name)) throw new Error(`there is no call ${name}`);
    return [id, await methods[name]?.(argument)];
  } catch (error) {
    return [id, undefined, messageOf(error)];
  }
}
