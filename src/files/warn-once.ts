import { shareValue } from '../event/across-copies.js';
import { printable } from './progress.js';

const MAX_TOPICS = 1000;
const warned = shareValue('warned', new Set<string>());

/** On standard error, or a browser's console. A message that quotes changing values needs a `topic` that does not. */
export function warnOnce(message: string, topic: string = message): void {
  if (warned.has(topic) || warned.size >= MAX_TOPICS) return;
  warned.add(topic);
  console.warn(`aether: warning: ${printable(message)}`);
}

/** For tests. */
export function forgetWarnings(): void {
  warned.clear();
}
