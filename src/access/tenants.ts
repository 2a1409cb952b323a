import { COMMONS } from '../event/aether/carrier-kinds.js';
import { isCarrierOrHop } from '../event/copies.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';

/** The tenant whose members alone may have the event, if there is one. */
export function tenantOf(event: EventRecord): string | undefined {
  const tenant = isCarrierOrHop(event) ? firstTagValue(event.tags, 'tenant') : undefined;
  return tenant === COMMONS ? undefined : tenant;
}
