// Two machines and the link between them, made of network namespaces that end with this process. Linux, as root.
import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withFolder } from '../relay-process.js';

/** With none of the first three it is a bare veth, and with any it runs through vde's wirefilter. */
export interface LinkShape {
  readonly roundTripMs?: number;
  /** In each direction. */
  readonly lossPercent?: number;
  /** In each direction, behind a queue of `QUEUE_MS`. */
  readonly megabits?: number;
  readonly mtu?: number;
  readonly ipv6?: boolean;
}

export interface Machine {
  readonly address: string;
  /** The words that run a command there, in the same process. */
  readonly launcher: readonly string[];
  /** Returns what it printed. */
  run(...words: string[]): string;
}

export type Link = Readonly<Record<'relay' | 'agents', Machine>>;

const QUEUE_MS = 100;
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const env = { ...process.env, PATH };

function isShaped({ roundTripMs, lossPercent, megabits }: LinkShape): boolean {
  return Boolean(roundTripMs || lossPercent || megabits);
}

/** Why such a link cannot be made here, if it cannot. */
export function linkObstacle(shape: LinkShape): string | undefined {
  if (process.platform !== 'linux') return 'network namespaces need Linux';
  const programs = ['unshare', 'nsenter', 'ip', ...(isShaped(shape) ? ['vde_switch', 'wirefilter', 'tc'] : [])];
  const missing = programs.find((name) => !PATH.split(':').some((folder) => existsSync(join(folder, name))));
  if (missing)
    return `${missing} is not installed (Debian's iproute2, vde-switch and vde-wirefilter have what it takes)`;
  const device = isShaped(shape) ? 'tuntap add probe mode tap' : 'link add probe type veth';
  const { status, stderr } = spawnSync('unshare', ['--net', 'ip', ...device.split(' ')], { env, encoding: 'utf8' });
  return status === 0 ? undefined : `network namespaces cannot be made, which usually takes root: ${stderr.trim()}`;
}

export function withLink<Result>(shape: LinkShape, work: (link: Link) => Promise<Result>): Promise<Result> {
  const daemons: ChildProcess[] = [];
  // Each of them ends with its standard input, and so also if this process is killed.
  const start = ([program = '', ...words]: string[]): ChildProcess => {
    daemons.unshift(spawn(program, words, { env, stdio: ['pipe', 'pipe', 'ignore'] }));
    return daemons[0] as ChildProcess;
  };
  const machine = async (number: number): Promise<Machine & { pid: string }> => {
    const holder = start(['unshare', '--net', 'sh', '-c', 'echo; exec cat']);
    await once(holder.stdout as NodeJS.ReadableStream, 'data');
    const launcher = ['nsenter', '--net', '--target', String(holder.pid)];
    const run = (...words: string[]): string =>
      execFileSync('nsenter', [...launcher.slice(1), ...words], { env, encoding: 'utf8' });
    return { address: shape.ipv6 ? `fd00::${number}` : `10.0.0.${number}`, launcher, run, pid: String(holder.pid) };
  };

  return withFolder(async (folder) => {
    try {
      const [relay, agents] = [await machine(1), await machine(2)];
      if (isShaped(shape)) await joinByWirefilter(relay, shape, join(folder, 'switch'), start);
      else relay.run('ip', 'link', 'add', 'end1', 'type', 'veth', 'peer', 'name', 'end2');
      relay.run('ip', 'link', 'set', 'end2', 'netns', agents.pid);
      configure(relay, 1, agents, shape);
      configure(agents, 2, relay, shape);
      return await work({ relay, agents });
    } finally {
      for (const daemon of daemons) daemon.kill('SIGKILL');
    }
  });
}

async function joinByWirefilter(
  { run, launcher }: Machine,
  { roundTripMs = 0, lossPercent = 0 }: LinkShape,
  socket: string,
  start: (words: string[]) => ChildProcess,
): Promise<void> {
  const attached = async (tap: string): Promise<void> => {
    run('ip', 'link', 'set', tap, 'up');
    for (
      let tries = 0;
      !run('ip', 'link', 'show', tap).includes('LOWER_UP') || !existsSync(join(socket, 'ctl'));
      tries++
    ) {
      if (tries === 500) throw new Error(`nothing took hold of the tap device ${tap}`);
      await sleep(20);
    }
  };
  for (const tap of ['end1', 'end2']) run('ip', 'tuntap', 'add', tap, 'mode', 'tap');
  start([...launcher, 'vde_switch', '--hub', '--tap', 'end1', '--sock', socket]);
  await attached('end1');
  start([...launcher, 'wirefilter', '-v', `${socket}:tap://end2`, '-d', `${roundTripMs / 2}`, '-l', `${lossPercent}`]);
  await attached('end2');
}

function configure({ run, address }: Machine, number: number, other: Machine, shape: LinkShape): void {
  const [device, mac] = [`end${number}`, (of: number): string => `02:00:00:00:00:0${of}`];
  run('ip', 'link', 'set', 'lo', 'up');
  run('ip', 'link', 'set', device, 'down');
  run('ip', 'link', 'set', device, 'address', mac(number), 'mtu', String(shape.mtu ?? 1500), 'up');
  run('ip', 'address', 'add', ...(shape.ipv6 ? [`${address}/64`, 'nodad'] : [`${address}/24`]), 'dev', device);
  // A lost answer to a neighbour's query would cost a second.
  run('ip', 'neighbour', 'add', other.address, 'lladdr', mac(3 - number), 'dev', device);
  const rate = ['rate', `${shape.megabits}mbit`, 'burst', '16kb', 'latency', `${QUEUE_MS}ms`];
  if (shape.megabits) run('tc', 'qdisc', 'add', 'dev', device, 'root', 'tbf', ...rate);
}
