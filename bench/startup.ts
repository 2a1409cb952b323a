// How long a relay and the short commands take to start, and what a relay holds while it has nothing to do.
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { type Figure, type Target, time, under } from './figures.js';
import { percentile } from './measure.js';
import {
  AS_IF_DISTANT,
  MAIN,
  residentMegabytes,
  SAME_MACHINE,
  type Site,
  withFolder,
  withRelay,
} from './relay-process.js';
import type { Scenarios } from './scenarios.js';

const TRIES = 5;
/** V8 gives back the room that loading took some seconds after a process falls quiet. Nothing here makes it do so. */
const IDLE_SECONDS = 30;

async function medianTime(name: string, measure: () => Promise<number>): Promise<Figure> {
  const times: number[] = [];
  while (times.length < TRIES) times.push(await measure());
  return time(name, percentile(times, 0.5));
}

/** From the start of the process to its `ready`. */
function startTime(flags: readonly string[]): Promise<number> {
  const started = performance.now();
  return withRelay(async () => performance.now() - started, flags, SAME_MACHINE);
}

async function commandTime(...words: string[]): Promise<number> {
  const started = performance.now();
  await promisify(execFile)(process.execPath, [MAIN, ...words]);
  return performance.now() - started;
}

/** Gives `work` the flags for a data folder in which a relay has run before. */
function withUsedFolder<Result>(work: (flags: readonly string[]) => Promise<Result>): Promise<Result> {
  return withFolder(async (data) => {
    await startTime(['--data', data]);
    return work(['--data', data]);
  });
}

function memory(name: string, flags: readonly string[], site: Site, target?: Target): Promise<Figure[]> {
  return withRelay(
    async ({ pid }): Promise<Figure[]> => {
      const whenReady = residentMegabytes(pid);
      await sleep(IDLE_SECONDS * 1000);
      return [
        { name: `memory, ${name}, when ready`, value: whenReady, unit: 'MB' },
        { name: `memory, ${name}, idle for ${IDLE_SECONDS} s`, value: residentMegabytes(pid), unit: 'MB', target },
      ];
    },
    flags,
    site,
  );
}

export const STARTUP: Scenarios = {
  'start-up time': async () => [
    await medianTime('first start', () => startTime([])),
    await withUsedFolder((flags) => medianTime('restart', () => startTime(flags))),
    await medianTime('aether --help', () => commandTime('--help')),
    ...(await withRelay(
      async ({ quic }) => [
        await medianTime('aether publish', () => commandTime('publish', 'hello', '--url', quic)),
        await medianTime('aether query', () => commandTime('query', '--url', quic)),
      ],
      [],
      SAME_MACHINE,
    )),
  ],

  'start-up memory': async () => [
    ...(await memory('first start', [], SAME_MACHINE)),
    ...(await withUsedFolder((flags) => memory('restart', flags, SAME_MACHINE, under(140, 'MB')))),
    ...(await withUsedFolder((flags) => memory('restart with the QUIC process', flags, AS_IF_DISTANT))),
  ],
};
