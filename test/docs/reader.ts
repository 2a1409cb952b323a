// Follows a page as its reader would. The prose says what to do with each block:
// - a `js` block is saved under the last `name.js` that was mentioned;
// - an `sh` block is run in the last "terminal N" that was mentioned, and a `text` block is that terminal's output;
// - "Ctrl-C in terminal N" stops what runs there.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { tempFolder } from '../support/clean-up.js';
import { Terminal } from './terminal.js';

const STEPS =
  /^```(?<language>\w+)\n(?<block>.*?)^```|`(?<file>\w+\.js)`|(?<stop>Ctrl-C\s+in\s+)?terminal\s+(?<terminal>\d)/gms;

/** Below the range from which systems pick for port 0, so that no other test takes it while the relay restarts. */
async function freePort(): Promise<number> {
  const port = randomInt(20_000, 32_000);
  const [tcp, udp] = [createServer().listen(port, '127.0.0.1'), createSocket('udp4').bind(port, '127.0.0.1')];
  const tries = await Promise.allSettled([once(tcp, 'listening'), once(udp, 'listening')]);
  await Promise.all([once(tcp.close(), 'close'), once(udp.close(), 'close')]);
  return tries.every(({ status }) => status === 'fulfilled') ? port : freePort();
}

/** Stands for a clone in which `npm ci` has run. */
function scratchClone() {
  const folder = tempFolder();
  copyFileSync('package.json', join(folder, 'package.json'));
  for (const name of ['dist', 'node_modules']) symlinkSync(resolve(name), join(folder, name));
  return folder;
}

export async function newReader() {
  const [folder, port] = [scratchClone(), String(await freePort())];
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(aether|npm)_/i.test(name))),
    // For the commands that name no port.
    AETHER_PORT: port,
    AETHER_QUIC_PORT: port,
    AETHER_URL: `http://127.0.0.1:${port}`,
    // `npx aether` must neither reach a registry nor rebuild the dist/ that other tests are running.
    npm_config_cache: tempFolder(),
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
    npm_config_ignore_scripts: 'true',
  };
  const terminals = new Map<string, Terminal>();

  function terminal(name: string) {
    if (!terminals.has(name)) terminals.set(name, new Terminal(folder, env));
    return terminals.get(name) as Terminal;
  }

  /** Resolves with how many outputs it has checked. */
  async function follow(page: string) {
    const now = { file: '', terminal: '1', checked: 0 };
    for (const { groups = {} } of page.replace(/\b(7447|4433)\b/g, port).matchAll(STEPS)) {
      const { language, block } = groups;
      now.file = groups.file ?? now.file;
      now.terminal = groups.terminal ?? now.terminal;
      if (groups.stop) await terminal(now.terminal).pressControlC();
      else if (language === 'js') writeFileSync(join(folder, now.file), block, { flag: 'wx' });
      else if (language === 'sh') await terminal(now.terminal).run(block);
      else if (language === 'text') {
        await terminal(now.terminal).shows(block);
        now.checked++;
      } else if (language) throw new Error(`a reader would not know what to do with a block of ${language}`);
    }
    return now.checked;
  }

  async function finish() {
    for (const each of terminals.values()) await each.finish();
  }

  return { terminal, follow, finish };
}
