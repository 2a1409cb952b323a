// `aether sync`, as the relay carries it out.

import { RelayError } from '../event/errors.js';
import type { Filter } from '../event/filter/filter.js';
import type { Direction, SyncReport } from '../network/federation/nostr-sync.js';
import type { Access } from './start-access.js';

const MAX_CAUSES = 20;

export interface SyncRequest {
  readonly url: string;
  readonly filters: readonly Filter[];
  readonly direction: Direction | 'none';
}

/** `refusals` counts the events that were refused by each of the first causes. */
export type SyncResult = SyncReport & { readonly refusals: Record<string, number> };

export async function syncWith(
  { anp2, membrane }: Access,
  { url, filters, direction }: SyncRequest,
  signal: AbortSignal,
): Promise<SyncResult> {
  const [{ Border }, { syncOnce }] = await Promise.all([
    import('../network/federation/border.js'),
    import('../network/federation/nostr-sync.js'),
  ]);
  const refusals: Record<string, number> = {};
  const refused = (_url: string, side: string, cause: string): void => {
    const key = `refused ${side}: ${cause}`;
    const counted =
      key in refusals || Object.keys(refusals).length < MAX_CAUSES ? key : `refused ${side} for other causes`;
    refusals[counted] = (refusals[counted] ?? 0) + 1;
  };
  const border = new Border({ relay: anp2.relay, membrane, anp2, refused }, url, filters);
  const report = await syncOnce(border, direction, signal).catch((error: Error) => {
    throw new Error(`cannot ${error instanceof RelayError ? 'reconcile' : 'sync'} with ${url}: ${error.message}`);
  });
  return { ...report, refusals };
}
