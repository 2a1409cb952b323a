import { adminGateway } from '../../gateways/admin/gateway.js';
import { anp2Gateway } from '../../gateways/anp2/gateway.js';
import type { Gateway } from '../../gateways/common/gateway.js';
import { httpGateway } from '../../gateways/http/gateway.js';
import { nostrGateway } from '../../gateways/nostr/gateway.js';
import { manage } from '../access/management.js';
import type { Membrane } from '../access/membrane.js';
import type { Relay } from '../relay/relay.js';
import type { Anp2 } from '../society/anp2.js';
import type { Config } from './config.js';
import { VERSION } from './version.js';

/** The doors that share the HTTP port with the native WebSocket. */
export function createGateways(relay: Relay, anp2: Anp2, membrane: Membrane, config: Config): Gateway[] {
  const restrictsWrites = (): boolean => config.writePolicy !== undefined || membrane.restrictsWrites;
  return [
    adminGateway(relay, config, (method, params) => manage(membrane, method, params)),
    nostrGateway(relay, { ...config, version: VERSION, restrictsWrites }),
    httpGateway(relay, VERSION, config.publicUrl),
    anp2Gateway(anp2, { name: config.name, description: config.description, version: VERSION }),
  ];
}
