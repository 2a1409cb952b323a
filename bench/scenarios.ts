import type { EventRecord } from '../src/event/record.js';
import type { Protocol } from '../src/event/rules.js';
import { httpIngest, nostrIngest } from './gateways.js';
import { quicIngest } from './native.js';
import type { Addresses } from './relay-process.js';

export const STORED_KIND = 1;
export const EPHEMERAL_KIND = 20_001;

export interface Scenario {
  readonly name: string;
  readonly protocol: Protocol;
  readonly kind: number;
  /** Publishes the pre-signed events to a new relay, and returns events a second. */
  run(relay: Addresses, events: EventRecord[]): Promise<number>;
}

export const SCENARIOS: readonly Scenario[] = [
  ...(['binary', 'flatbuffers'] as const).flatMap((format): Scenario[] => {
    const run: Scenario['run'] = (relay, events) => quicIngest(relay, events, format);
    return [
      { name: `QUIC, ${format}, ephemeral`, protocol: 'aether', kind: EPHEMERAL_KIND, run },
      { name: `QUIC, ${format}, stored`, protocol: 'aether', kind: STORED_KIND, run },
    ];
  }),
  { name: 'Nostr, stored', protocol: 'nostr', kind: STORED_KIND, run: nostrIngest },
  {
    name: 'HTTP, stored',
    protocol: 'aether',
    kind: STORED_KIND,
    run: ({ http }, events) => httpIngest(`${http}/v1/events`, events),
  },
  {
    name: 'ANP2, stored',
    protocol: 'anp2',
    kind: STORED_KIND,
    run: ({ http }, events) => httpIngest(`${http}/events`, events),
  },
];
