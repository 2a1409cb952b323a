import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

/** What `aether serve` prints. */
export type Addresses = Readonly<Record<'quic' | 'ws' | 'http' | 'key', string>>;

const MAIN = fileURLToPath(new URL('../src/cli/main.js', import.meta.url));

/** Runs `work` against a new relay in its own process, with default settings but for rate limits. */
export async function withRelay<Result>(work: (relay: Addresses) => Promise<Result>): Promise<Result> {
  const data = mkdtempSync(join(tmpdir(), 'aether-bench-'));
  const flags = ['--data', data, '--port', '0', '--quic-port', '0', '--rate-limit', '0'];
  const child = spawn(process.execPath, [MAIN, 'serve', ...flags], { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  try {
    const printed: string[][] = [];
    for await (const line of createInterface(child.stdout)) {
      if (line === 'ready') return await work(Object.fromEntries(printed));
      printed.push(line.split(/ {2,}/));
    }
    throw new Error('the relay did not start');
  } finally {
    child.kill();
    await exited;
    rmSync(data, { recursive: true });
  }
}
