import { anp2Gateway } from '../../gateways/anp2/gateway.js';
import type { Gateway } from '../../gateways/common/gateway.js';
import { httpGateway } from '../../gateways/http/gateway.js';
import { nostrGateway } from '../../gateways/nostr/gateway.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';
import { VERSION } from './version.js';

/** The doors that share the HTTP port with the native WebSocket. */
export async function createGateways(relay: Relay, config: Config): Promise<Gateway[]> {
  return [nostrGateway(relay, { ...config, version: VERSION }), httpGateway(relay, VERSION), await anp2Gateway(relay)];
}
