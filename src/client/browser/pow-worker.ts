import { type Puzzle, solve } from '../pow-search.js';

addEventListener('message', ({ data }: MessageEvent<Puzzle>) => postMessage(solve(data)));
