import { ConnectionError } from '../client/errors.js';
import { readStatus } from '../client/route/quic-offer.js';
import { messageOf, RelayError } from '../event/errors.js';
import type { JsonObject } from '../event/json/json.js';
import type { ControlCalls } from '../server/control.js';
import { callLocally } from '../server/local-socket.js';
import { backendsIn } from '../server/open-store.js';
import type { RelayFlags } from './client-options.js';
import { connectTo } from './connect.js';
import { LOCAL_HTTP } from './local-urls.js';
import { jsonLine, printAll } from './output.js';
import { readSettings } from './settings.js';

type Report = JsonObject & { readonly running: boolean };

const WAIT_MS = 5000;

/** The counts come by HTTP, which a quic:// or tcp:// URL does not lead to. */
async function countsAt(url: string, noiseKey: string | undefined): Promise<JsonObject> {
  if (!/^(http|ws)s?:/i.test(url)) return {};
  const base = new URL(url.replace(/^ws/i, 'http').replace(/\/v1\/ws$/, ''));
  const status = await readStatus(base, AbortSignal.timeout(WAIT_MS)).catch((): JsonObject => ({}));
  return status.noise_key === noiseKey ? status : {};
}

async function askAtUrl(flags: RelayFlags): Promise<Report> {
  const { url } = flags;
  try {
    const relay = await connectTo(flags);
    const { transport, relayKey, limits } = relay;
    relay.close();
    const counts = await countsAt(url ?? LOCAL_HTTP, relayKey);
    return { running: true, url, transport, noise_key: relayKey, ...counts, limits };
  } catch (error) {
    // A relay that is full or is stopping says so.
    if (error instanceof RelayError) throw new Error(`the relay is running, but refuses: ${error.message}`);
    if (!(error instanceof ConnectionError)) throw error;
    return { running: false, url, error: error.message };
  }
}

async function askInFolder(data: string): Promise<Report> {
  const relay = await callLocally<ControlCalls>(data).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT' || error.code === 'ECONNREFUSED') return undefined;
    throw new Error(`cannot ask the relay in ${data}; run this as its user, or give --url: ${messageOf(error)}`);
  });
  if (!relay) {
    const [storage] = backendsIn(data);
    return { running: false, data, storage, error: `no relay runs in ${data}${storage ? '' : ', which has no store'}` };
  }
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    relay.close();
  }, WAIT_MS);
  try {
    const storage = await relay.call('storage', undefined);
    // A relay of the last release does not know this call.
    return { running: true, data, storage, ...(await relay.call('status', undefined).catch(() => ({}))) };
  } catch (error) {
    throw isLate ? new Error(`the relay in ${data} has not answered within ${WAIT_MS} ms`) : error;
  } finally {
    clearTimeout(timer);
    relay.close();
  }
}

async function ask(flags: RelayFlags & { data?: string; config?: string }): Promise<Report> {
  if (flags.url !== undefined) return askAtUrl(flags);
  const isNamed = flags.data ?? flags.config ?? (process.env.AETHER_DATA || process.env.AETHER_CONFIG);
  const report = await askInFolder(readSettings(flags).data);
  if (!report.running && !isNamed) return askAtUrl(flags);
  const { relayKey } = flags;
  if (relayKey !== undefined && report.noise_key !== undefined && relayKey.toLowerCase() !== report.noise_key)
    throw new Error(`the relay's key is ${report.noise_key}, not the pinned key ${relayKey}`);
  return report;
}

async function status(flags: RelayFlags): Promise<void> {
  const report = await ask(flags);
  await printAll([jsonLine(report)]);
  if (!report.running) process.exitCode = 1;
}

export const ACTIONS = { status };
