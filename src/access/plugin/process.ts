// One life of a write policy's program, which answers a line of JSON with a line of JSON.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { messageOf, quoted } from '../../event/errors.js';
import { isObject } from '../../event/json/json.js';

const ACTIONS = ['accept', 'reject', 'shadowReject'] as const;
const MAX_LINE_LENGTH = 1024 * 1024;
const MAX_LOGGED_LENGTH = 2000;
/** strfry asks one thing at a time, and a plugin may count on that. Only a slow answer lets the next question by. */
const OVERTAKE_MS = 100;
const MAX_UNANSWERED = 64;
const KILL_AFTER_MS = 1000;

export interface Decision {
  readonly action: (typeof ACTIONS)[number];
  readonly msg: string;
}

export interface ProcessWatcher {
  /** What it wrote to standard error. */
  said(text: string): void;
  failed(cause: string): void;
}

interface Question {
  readonly id: string;
  readonly line: () => string;
  readonly resolve: (decision: Decision | undefined) => void;
}

export class PluginProcess {
  isOver = false;
  readonly #child: ChildProcessWithoutNullStreams;
  /** A connection has one question at most, which bounds these. */
  readonly #unsent: Question[] = [];
  readonly #unanswered: Question[] = [];
  #partLine = '';
  #overtake: NodeJS.Timeout | undefined;
  #deadline: NodeJS.Timeout | undefined;

  constructor(
    shellCommand: string,
    private readonly timeoutMs: number,
    private readonly watcher: ProcessWatcher,
  ) {
    // In a group of its own, so that whatever the shell starts ends with it.
    const child = spawn(shellCommand, { shell: true, detached: process.platform !== 'win32' });
    this.#child = child;
    child.on('error', (error) => this.#fail(messageOf(error)));
    child.on('close', (code, signal) => this.#fail(`it ended with ${signal ?? `status ${code}`}`));
    // Its end follows, or else the deadline.
    child.stdin.on('error', () => {});
    child.stdout.setEncoding('utf8').on('data', (text: string) => this.#read(text));
    child.stderr
      .setEncoding('utf8')
      .on('data', (text: string) => watcher.said(text.trim().slice(0, MAX_LOGGED_LENGTH)));
  }

  get isIdle(): boolean {
    return this.#unanswered.length === 0;
  }

  /** Resolves with undefined if the program fails first. */
  ask(id: string, line: () => string): Promise<Decision | undefined> {
    return new Promise((resolve) => {
      this.#unsent.push({ id, line, resolve });
      if (!this.#overtake) this.#sendNext();
    });
  }

  end(): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.#overtake);
    clearTimeout(this.#deadline);
    for (const { resolve } of [...this.#unanswered.splice(0), ...this.#unsent.splice(0)]) resolve(undefined);
    const child = this.#child;
    child.stdin.destroy();
    if (!this.#signal('SIGTERM')) return;
    const insist = setTimeout(() => {
      this.#signal('SIGKILL');
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
    }, KILL_AFTER_MS);
    child.once('close', () => clearTimeout(insist));
  }

  /** Returns whether anything of it was left to signal. */
  #signal(name: NodeJS.Signals): boolean {
    const { pid } = this.#child;
    try {
      return pid !== undefined && process.kill(process.platform === 'win32' ? pid : -pid, name);
    } catch {
      return false;
    }
  }

  #fail(cause: string): void {
    if (this.isOver) return;
    this.end();
    this.watcher.failed(cause);
  }

  readonly #sendNext = (): void => {
    clearTimeout(this.#overtake);
    this.#overtake = undefined;
    const question = this.#unanswered.length < MAX_UNANSWERED && this.#unsent.shift();
    if (!question) return;
    if (this.#unanswered.push(question) === 1) this.#startClock();
    this.#overtake = setTimeout(this.#sendNext, OVERTAKE_MS);
    this.#child.stdin.write(`${question.line()}\n`);
  };

  /** For the oldest question only, since a program that takes them in turn has not yet seen the others. */
  #startClock(): void {
    clearTimeout(this.#deadline);
    if (this.isIdle) return;
    this.#deadline = setTimeout(() => this.#fail(`it did not answer within ${this.timeoutMs} ms`), this.timeoutMs);
  }

  #read(text: string): void {
    if (this.isOver) return;
    const lines = (this.#partLine + text).split('\n');
    this.#partLine = lines.pop() ?? '';
    for (const line of lines) if (line.trim() && !this.isOver) this.#take(line);
    if (this.#partLine.length > MAX_LINE_LENGTH) this.#fail(`it printed a line of over ${MAX_LINE_LENGTH} characters`);
  }

  #take(line: string): void {
    const answer = answerIn(line);
    const index = this.#unanswered.findIndex(({ id }) => id === answer?.id);
    if (!answer || index < 0) {
      this.#fail(`it printed ${quoted(line)}, which is no answer to what it was asked`);
      return;
    }
    this.#unanswered.splice(index, 1)[0]?.resolve(answer);
    if (index === 0) this.#startClock();
    // With no timer, the last question is overdue; otherwise the next waits for its answer.
    if (!this.#overtake || index === this.#unanswered.length) this.#sendNext();
  }
}

function answerIn(line: string): (Decision & { id: unknown }) | undefined {
  try {
    const json: unknown = JSON.parse(line);
    if (!isObject(json)) return undefined;
    const [action, msg] = [ACTIONS.find((known) => known === json.action), json.msg ?? ''];
    return action && typeof msg === 'string' ? { id: json.id, action, msg } : undefined;
  } catch {
    return undefined;
  }
}
