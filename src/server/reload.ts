import { messageOf } from '../event/errors.js';
import { oneAtATime } from '../relay/turn.js';
import type { Log } from './log.js';

/** The files that a running relay can read again. */
export class Reloads {
  readonly #parts = new Map<string, () => unknown>();
  readonly #inTurn = oneAtATime();

  constructor(private readonly log: Log) {}

  /** `reload` must change nothing if it throws. */
  add(what: string, reload: () => unknown): void {
    this.#parts.set(what, reload);
  }

  /** Never rejects: a part that fails is logged, and the others go on. */
  run(): Promise<void> {
    return this.#inTurn(async () => {
      for (const [what, reload] of this.#parts) {
        try {
          await reload();
          this.log.info({ what }, 'reloaded');
        } catch (error) {
          this.log.error(
            { what, cause: messageOf(error) },
            `the ${what} could not be reloaded, so the old one stays in force`,
          );
        }
      }
    });
  }

  /** Resolves once none is under way, and none will be. */
  end(): Promise<void> {
    this.#parts.clear();
    return this.run();
  }
}
