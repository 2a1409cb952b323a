import { Command } from 'commander';
import type { JsonObject } from '../event/json/json.js';
import { schnorrLibrary } from '../event/nostr/schnorr.js';
import { backendOf } from '../server/config.js';
import { addExamples } from './client-options.js';
import { addSettings, readSettings } from './settings.js';

const WITHOUT_BCRYPTO =
  'without the optional bcrypto, Nostr signatures take 5 to 7 times as long to check; see docs/install.md';

export function serveCommand(): Command {
  const command = addSettings(new Command('serve').description('run a relay'))
    .addHelpText('after', '\nEvery flag is also a variable, such as AETHER_QUIC_PORT.')
    .action(serve);
  return addExamples(
    command,
    'aether serve --host 0.0.0.0 --data /var/lib/aether',
    'aether serve --config relay.json --log-level debug',
  );
}

async function serve(flags: JsonObject): Promise<void> {
  const config = readSettings(flags);
  // Listening from the start, so that a signal during start-up also ends in a clean stop. A second one kills.
  const stopped = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  // Loaded here, so that the other commands start without the server's code.
  const starting = import('../server/create-relay.js').then(({ createRelay }) => createRelay(config));
  // A start that fails is reported below.
  process.on('SIGHUP', () => starting.then(({ reload }) => reload()).catch(() => {}));
  const running = await starting;
  const backend = backendOf(config.storage);
  const facts = {
    ...running.urls,
    key: running.noiseKey,
    store:
      backend === 'memory' || backend === 'postgres' ? backend : `${backend} in ${config.data} (${config.durability})`,
    schnorr: schnorrLibrary().name,
    ...(schnorrLibrary().name !== 'bcrypto' && { note: WITHOUT_BCRYPTO }),
  };
  for (const [name, value] of Object.entries(facts)) console.log(`${name.padEnd(7)}  ${value}`);
  console.log('ready');
  await stopped;
  await running.close();
}
