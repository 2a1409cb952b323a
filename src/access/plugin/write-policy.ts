// `--write-policy`, in the protocol of strfry's plugins.
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { decodeUtf8 } from '../../event/bytes/platform.js';
import { messageOf, RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import { nsToSeconds } from '../../event/time.js';
import type { Client, Policy, Ruling } from '../../relay/policy.js';
import { type Decision, PluginProcess, type ProcessWatcher } from './process.js';

/** The wait before a start, from the second failure in a row on. It doubles with each. */
const [FIRST_BACKOFF_MS, MAX_BACKOFF_MS] = [100, 2000];

/** Events of the other protocols go in Nostr's shape, or a plugin's list could be got round by another door. */
function eventJson(event: EventRecord): string {
  if (event.protocol === 'nostr') return decodeUtf8(event.json);
  const { id, pubkey, kind, tags, text: content, protocol, createdAt } = event;
  const { sig } = event.toJSON();
  return JSON.stringify({ id, pubkey, created_at: nsToSeconds(createdAt), kind, tags, content, sig, protocol });
}

function requestOf(event: EventRecord, { address = '', peer, pubkeys: [authed] }: Client, nowMs: number): string {
  const sourceInfo = peer ?? address.replace(/^::ffff:(?=.*\.)/, '');
  const sourceType = peer ? 'Stream' : sourceInfo.includes(':') ? 'IP6' : 'IP4';
  const rest = JSON.stringify({ receivedAt: Math.floor(nowMs / 1000), sourceInfo, sourceType, type: 'new' });
  return `{${authed ? `"authed":"${authed}",` : ''}"event":${eventJson(event)},${rest.slice(1)}`;
}

function rulingOf({ action, msg }: Decision, event: EventRecord): Ruling {
  if (action === 'accept') return undefined;
  if (action === 'shadowReject') return event.policy === 'ephemeral' ? 'forwarded' : 'stored';
  const [, prefix, text] = /^(?:([a-z][a-z-]*): ?)?(.*)$/s.exec(msg) ?? [];
  const code = prefix === 'rate-limited' ? 'rate_limited' : 'blocked';
  return new RelayError(code, text || "the relay's write policy refuses this event", { prefix });
}

export class WritePolicy implements Policy {
  /** Where the program is a file, and not a command with arguments. It is started anew when that changes. */
  readonly #path: string | undefined;
  #process: PluginProcess | undefined;
  #modifiedAt: number | undefined;
  #failures = 0;
  #restsUntil = 0;

  /** Throws one line for a file that cannot be run. */
  constructor(
    private readonly program: string,
    private readonly timeoutMs: number,
    private readonly now: () => number,
    private readonly watcher: ProcessWatcher,
  ) {
    this.#path = existsSync(program) || !/\s/.test(program) ? resolve(program) : undefined;
    try {
      if (this.#path) accessSync(this.#path, constants.X_OK);
      if (this.#path && statSync(this.#path).isDirectory()) throw new Error(`${this.#path} is a folder`);
    } catch (error) {
      throw new Error(`write-policy must be a program that can be run: ${messageOf(error)}`);
    }
    this.#running();
  }

  /** As with strfry, an import is not asked about. Nor is what the relay makes or releases itself. */
  readonly review = (event: EventRecord, client: Client): Promise<Ruling> | undefined =>
    client.address === undefined && client.peer === undefined ? undefined : this.#ask(event, client);

  stop(): void {
    this.#restsUntil = Infinity;
    this.#process?.end();
  }

  async #ask(event: EventRecord, client: Client): Promise<Ruling> {
    const receivedAt = this.now();
    const decision = await this.#running()?.ask(event.id, () => requestOf(event, client, receivedAt));
    if (!decision) return new RelayError('internal', "the relay's write policy has failed; send the event again");
    this.#failures = 0;
    return rulingOf(decision, event);
  }

  #running(): PluginProcess | undefined {
    const path = this.#path;
    const modifiedAt = path === undefined ? 0 : statSync(path, { throwIfNoEntry: false })?.mtimeMs;
    if (modifiedAt !== this.#modifiedAt && this.#process?.isIdle) this.#process.end();
    if (this.#process && !this.#process.isOver) return this.#process;
    if (performance.now() < this.#restsUntil) return undefined;
    const command = path === undefined ? this.program : forShell(path);
    this.#modifiedAt = modifiedAt;
    this.#process = new PluginProcess(command, this.timeoutMs, { said: this.watcher.said, failed: this.#failed });
    return this.#process;
  }

  readonly #failed = (cause: string): void => {
    const waitMs = this.#failures === 0 ? 0 : Math.min(FIRST_BACKOFF_MS * 2 ** (this.#failures - 1), MAX_BACKOFF_MS);
    this.#failures++;
    this.#restsUntil = performance.now() + waitMs;
    this.watcher.failed(cause);
  };
}

function forShell(path: string): string {
  return process.platform === 'win32' ? `"${path}"` : `exec '${path.replaceAll("'", "'\\''")}'`;
}
