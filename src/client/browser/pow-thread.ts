import type { Miner, Puzzle } from '../pow-search.js';

export function startMiner(puzzle: Puzzle): Miner {
  // Written so, because bundlers look for exactly this form.
  const worker = new Worker(new URL('./pow-worker.js', import.meta.url), { type: 'module' });
  const counter = new Promise<string>((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = () => reject(new Error('proof of work needs pow-worker.js, served beside the bundle'));
  });
  worker.postMessage(puzzle);
  return { counter, stop: () => worker.terminate() };
}
