import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { cleanUp } from '../support/clean-up.js';

const candidates = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));
const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);

/** Without a browser these tests are skipped, but never in CI. */
export const noBrowser = !executablePath && !process.env.CI;

/** A name for loopback that a browser does not take for secure, as with an address on a LAN. */
export const LAN_HOST = 'relay.test';

export async function openPage() {
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', `--host-resolver-rules=MAP ${LAN_HOST} 127.0.0.1`, '--no-proxy-server'],
  });
  cleanUp(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1000, height: 760 } });
  const faults: string[] = [];
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  return { page, faults };
}
