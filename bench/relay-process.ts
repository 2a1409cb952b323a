import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Figure } from './figures.js';

/** What `aether serve` prints, and its process. */
export type RelayProcess = Readonly<Record<'quic' | 'tcp' | 'ws' | 'http' | 'key' | 'nostr', string>> & {
  readonly pid: number;
};

export const MAIN: string = fileURLToPath(new URL('../src/cli/main.js', import.meta.url));

export async function withFolder<Result>(work: (folder: string) => Promise<Result>): Promise<Result> {
  const folder = mkdtempSync(join(tmpdir(), 'aether-bench-'));
  return work(folder).finally(() => rmSync(folder, { recursive: true }));
}

/** Where a relay runs, and the flags that this takes. */
export interface Site {
  /** The words that run a command there. */
  readonly launcher: readonly string[];
  readonly flags: readonly string[];
}

/** On loopback, but with the datagrams and the child process that QUIC has between two machines. */
export const AS_IF_DISTANT: Site = { launcher: [], flags: ['--small-datagrams', '--quic-isolation', 'on'] };
export const SAME_MACHINE: Site = { launcher: [], flags: [] };
const USUAL_FLAGS = '--port 0 --quic-port 0 --tcp-port 0 --rate-limit 0 --log-level error'.split(' ');

/** Runs `work` against a relay in its own process, with default settings but for rate limits and `flags`. */
export async function withRelay<Result>(
  work: (relay: RelayProcess) => Promise<Result>,
  flags: readonly string[] = [],
  site: Site = AS_IF_DISTANT,
): Promise<Result> {
  if (!flags.includes('--data')) return withFolder((data) => withRelay(work, [...flags, '--data', data], site));
  // Node's own flags are passed on, so that --cpu-prof profiles the relay too.
  const node = [process.execPath, ...process.execArgv];
  const [program = '', ...words] = [...site.launcher, ...node, MAIN, 'serve', ...USUAL_FLAGS, ...site.flags, ...flags];
  const child = spawn(program, words, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  try {
    const printed: Record<string, string> = {};
    for await (const line of createInterface(child.stdout)) {
      if (line === 'ready')
        return await work({ ...printed, nostr: new URL('/', printed.ws).href, pid: child.pid } as RelayProcess);
      Object.assign(printed, Object.fromEntries([line.split(/ {2,}/)]));
    }
    throw new Error('the relay did not start');
  } finally {
    child.kill();
    await exited;
  }
}

/** Empty if there is no such file. Only Linux has them. */
function readProc(path: string): string {
  return existsSync(`/proc/${path}`) ? readFileSync(`/proc/${path}`, 'utf8') : '';
}

/** To files and sockets alike. */
export function bytesWritten(pid: number): number {
  return Number(/^wchar: (\d+)/m.exec(readProc(`${pid}/io`))?.[1]);
}

export function childrenOf(pid: number): number[] {
  return (readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? []).map(Number);
}

/** Processor time so far: of the event loop, of all the process's threads, and of its children. */
export function cpuMicroseconds(pid: number): { loop: number; all: number; children: number } {
  const ofTask = (owner: number, task: string | number): number =>
    Number.parseInt(readFileSync(`/proc/${owner}/task/${task}/schedstat`, 'utf8'), 10) / 1000;
  const ofProcess = (owner: number): number =>
    readdirSync(`/proc/${owner}/task`).reduce((sum, task) => sum + ofTask(owner, task), 0);
  if (!existsSync(`/proc/${pid}/schedstat`)) return { loop: Number.NaN, all: Number.NaN, children: Number.NaN };
  const children = childrenOf(pid);
  return {
    loop: ofTask(pid, pid),
    all: ofProcess(pid),
    children: children.reduce((sum, each) => sum + ofProcess(each), 0),
  };
}

/** With the children's. */
export function residentMegabytes(pid: number): number {
  return [pid, ...childrenOf(pid)].reduce(
    (sum, each) => sum + (Number(/VmRSS:\s*(\d+)/.exec(readProc(`${each}/status`))?.[1]) * 1024) / 1e6,
    0,
  );
}

/** Runs `work`, and returns how to name the most that the relay's memory grew meanwhile. */
export async function memoryGrowth(
  { pid }: RelayProcess,
  work: () => Promise<unknown>,
): Promise<(name: string) => Figure> {
  const before = residentMegabytes(pid);
  let most = before;
  const sample = (): void => {
    most = Math.max(most, residentMegabytes(pid));
  };
  const sampler = setInterval(sample, 20);
  await work().finally(() => clearInterval(sampler));
  sample();
  return (name) => ({ name: `${name}, memory grows by`, value: most - before, unit: 'MB' });
}

export function folderBytes(folder: string): number {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return names.reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
}
