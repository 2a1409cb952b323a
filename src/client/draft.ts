import type { Tag } from '../event/rules.js';

export interface Draft {
  readonly kind: number;
  readonly content?: string | Uint8Array;
  readonly tags?: readonly Tag[];
  /** Nanoseconds; whole seconds in Nostr and ANP2. By default now, and later than what the event replaces. */
  readonly createdAt?: bigint | undefined;
}
