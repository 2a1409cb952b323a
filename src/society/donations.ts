// §13. The relay asks no chain about anything.
import type { JsonObject } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { contentOf, nameOrNull } from './content.js';

export function chainOf(event: EventRecord, { chain } = contentOf(event)): string | undefined {
  return (nameOrNull(chain) ?? firstTagValue(event.tags, 'chain'))?.toLowerCase();
}

/** §13.3.2's stamp, whatever the event claims. */
export function verificationOf(event: EventRecord): JsonObject {
  const status = chainOf(event) === 'lightning' ? 'unverifiable' : 'unverified';
  return {
    status,
    verified_by: null,
    verified_at: null,
    method: null,
    note: 'this relay does no on-chain verification',
  };
}
