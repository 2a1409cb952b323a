import { adminGateway } from '../../gateways/admin/gateway.js';
import { anp2Gateway } from '../../gateways/anp2/gateway.js';
import type { Gateway } from '../../gateways/common/gateway.js';
import { httpGateway } from '../../gateways/http/gateway.js';
import { nostrGateway } from '../../gateways/nostr/gateway.js';
import { manage } from '../access/management.js';
import type { Membrane } from '../access/membrane.js';
import { messageOf } from '../event/errors.js';
import { createSigner } from '../event/sign.js';
import { loadSecret } from '../files/secret-files.js';
import { readJsonFile } from '../files/text-file.js';
import type { Relay } from '../relay/relay.js';
import { Anp2 } from '../society/anp2.js';
import { type Authorities, readAuthorities } from '../society/authorities.js';
import type { Config } from './config.js';
import { VERSION } from './version.js';

function loadAuthorities(path: string): Promise<Authorities> {
  return readAuthorities(readJsonFile(path)).catch((error: unknown) => {
    throw new Error(`${path}: ${messageOf(error)}`);
  });
}

export async function startAnp2(relay: Relay, config: Config): Promise<Anp2> {
  const { embeddingsUrl: url, embeddingsModel: model, embeddingsKey: key, preferredBranch, publicUrl } = config;
  return Anp2.start(relay, {
    seeds: new Set(config.trustSeed),
    authorities: config.authorities === undefined ? undefined : await loadAuthorities(config.authorities),
    embeddings: url && model ? { url, model, key } : undefined,
    signer: createSigner('anp2', loadSecret(config.data, 'agent.key')),
    preferredBranch,
    publicUrl,
  });
}

/** The doors that share the HTTP port with the native WebSocket. */
export function createGateways(relay: Relay, anp2: Anp2, membrane: Membrane, config: Config): Gateway[] {
  const restrictsWrites = (): boolean => membrane.lists.allowed.pubkey.size > 0;
  return [
    adminGateway(relay, config, (method, params) => manage(membrane, method, params)),
    nostrGateway(relay, { ...config, version: VERSION, restrictsWrites }),
    httpGateway(relay, VERSION, config.publicUrl),
    anp2Gateway(anp2),
  ];
}
