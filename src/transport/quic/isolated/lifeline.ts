// A child that is caught in a loop never sees its pipe close, and would keep the port from the next relay.
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { loadLibc } from '../../libc.js';

const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;
const CHECK_MS = 250;

/** Linux sees to it, even for a stopped process. Elsewhere a thread watches, which costs some memory. */
export async function dieWithParent(): Promise<void> {
  const parent = process.ppid;
  if ((await loadLibc())?.prctl(PR_SET_PDEATHSIG, SIGKILL) === 0) return;
  new Worker(new URL(import.meta.url), { workerData: parent }).unref();
}

if (!isMainThread) setInterval(() => process.ppid !== workerData && process.kill(process.pid, 'SIGKILL'), CHECK_MS);
