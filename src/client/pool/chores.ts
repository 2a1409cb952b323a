/** Counts what is under way, for whoever wants to wait until nothing is. */
export class Chores {
  #count = 0;
  #waiting: (() => void)[] = [];

  begin(): void {
    this.#count++;
  }

  readonly end = (): void => {
    if (--this.#count === 0 && this.#waiting.length > 0) for (const wake of this.#waiting.splice(0)) wake();
  };

  async finished(): Promise<void> {
    while (this.#count > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }
}
