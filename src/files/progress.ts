const REDRAW_MS = 200;
const CLEAR_LINE = '\r\x1b[K';

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
}

/** A message may quote the input or a relay, whose control characters must not reach the terminal. */
export function printable(message: string): string {
  return message.replace(/\p{Cc}+/gu, ' ');
}

/** One line of progress on standard error, if that is a terminal. */
export class Progress {
  readonly #started = performance.now();
  #drawnAt = this.#started;
  #showing = false;

  constructor(private readonly doing: string) {}

  readonly update = (events: number, share?: number): void => {
    const now = performance.now();
    if (!process.stderr.isTTY || now - this.#drawnAt < REDRAW_MS) return;
    const rate = Math.round((events * 1000) / (now - this.#started)).toLocaleString('en-US');
    const percent = share === undefined ? '' : `${Math.floor(share * 100)}%, `;
    process.stderr.write(`${CLEAR_LINE}${this.doing}: ${percent}${counted(events, 'event')}, ${rate} a second`);
    this.#drawnAt = now;
    this.#showing = true;
  };

  readonly print = (message: string): void => {
    this.clear();
    console.error(printable(message));
  };

  clear(): void {
    if (this.#showing) process.stderr.write(CLEAR_LINE);
    this.#showing = false;
  }
}

export async function withProgress<Result>(
  doing: string,
  work: (progress: Progress) => Promise<Result>,
): Promise<Result> {
  const progress = new Progress(doing);
  return work(progress).finally(() => progress.clear());
}
