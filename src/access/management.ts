// Calls of NIP-86. The caller has checked who is asking.
import { quoted, RelayError } from '../event/errors.js';
import type { Membrane } from './membrane.js';

/** Most relays are never asked. Every call waits on this one promise, so calls begin in the order in which they came. */
let loading: Promise<typeof import('./management-methods.js')> | undefined;

/** Rejects with a RelayError for an unknown method or a bad parameter. */
export async function manage(membrane: Membrane, method: string, params: readonly unknown[]): Promise<unknown> {
  loading ??= import('./management-methods.js');
  const run = (await loading).METHODS.get(method);
  if (!run)
    throw new RelayError('invalid_message', `there is no method ${quoted(method)}; supportedmethods lists them`);
  return run(membrane, params);
}
