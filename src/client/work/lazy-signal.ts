/** An AbortSignal that is made only if it is asked for, since one costs as much as the rest of a small job. */
export class LazySignal {
  #controller: AbortController | undefined;
  #aborted: { reason: unknown } | undefined;

  get isAborted(): boolean {
    return this.#aborted !== undefined;
  }

  get signal(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    this.#controller = new AbortController();
    if (this.#aborted) this.#controller.abort(this.#aborted.reason);
    else this.watch();
    return this.#controller.signal;
  }

  abort(reason: unknown): void {
    this.#aborted ??= { reason };
    this.#controller?.abort(reason);
  }

  /** Called when somebody first listens. */
  protected watch(): void {}
}
