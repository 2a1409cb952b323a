import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, vi } from 'vitest';
import { cleanUp } from '../support/clean-up.js';

const PATIENCE = { timeout: 60_000, interval: 25 };

/** In shown output, `…` is any text within a line, or any number of lines where it stands alone. */
function patternOf(shown: string) {
  const escaped = shown.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  return new RegExp(`^${escaped.replace(/^…\n/gm, '(?:.*\\n)*').replaceAll('…', '.+')}$`);
}

/** Runs one shell command at a time, as a reader's terminal does. */
export class Terminal {
  #child: ChildProcess | undefined;
  #ended: Promise<unknown> = Promise.resolve();
  #isRunning = false;
  #unread = '';
  #errors = '';

  constructor(
    private readonly cwd: string,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    cleanUp(() => this.#signal('SIGKILL'));
  }

  async run(commands: string) {
    if (this.#child) {
      await this.#ended;
      expect([this.#child.exitCode, this.#unread], this.#errors).toEqual([0, '']);
    }
    // In a process group of its own, since Ctrl-C reaches npm, its shell and their children alike.
    this.#child = spawn('sh', ['-ec', commands], { cwd: this.cwd, env: this.env, detached: true });
    this.#isRunning = true;
    this.#ended = once(this.#child, 'close').then(() => {
      this.#isRunning = false;
    });
    this.#child.stdout?.setEncoding('utf8').on('data', (text) => {
      this.#unread += text;
    });
    this.#child.stderr?.setEncoding('utf8').on('data', (text) => {
      this.#errors += text;
    });
  }

  /** Waits until what it has printed since the last look is what the page shows. */
  async shows(output: string) {
    const pattern = patternOf(output);
    await vi.waitUntil(() => pattern.test(this.#unread) || !this.#isRunning, PATIENCE).catch(() => {});
    expect(this.#unread, this.#errors).toMatch(pattern);
    this.#unread = '';
  }

  async pressControlC() {
    expect(this.#isRunning, `it had ended already: ${this.#errors}`).toBe(true);
    await this.#signal('SIGINT');
    this.#child = undefined;
    this.#unread = '';
  }

  /** The last command ended well, and nothing but the relay's ordinary log went to standard error. */
  async finish() {
    await this.run('');
    expect(this.#errors.replace(/^\{"level":"info".*\n/gm, '')).toBe('');
  }

  async #signal(signal: NodeJS.Signals) {
    try {
      if (this.#isRunning) process.kill(-(this.#child?.pid as number), signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
    await this.#ended;
  }
}
