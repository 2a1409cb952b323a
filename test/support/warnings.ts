import { onTestFinished, vi } from 'vitest';
import { forgetWarnings } from '../../src/files/warn-once.js';

/** A list that fills with what the SDK warns of during this test. */
export function warnings() {
  const said: string[] = [];
  forgetWarnings();
  const spy = vi.spyOn(console, 'warn').mockImplementation((message) => void said.push(message));
  onTestFinished(() => spy.mockRestore());
  return said;
}
