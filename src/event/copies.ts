// What an event says about being made from another. Anyone can say so, and only binds their own event by it.
import { CARRIER_KIND, HOP_KIND } from './aether/carrier-kinds.js';
import { asBuffer } from './bytes/buffer.js';
import { isHex } from './bytes/bytes.js';
import type { EventRecord } from './record.js';
import { HEADER_BYTES } from './record-layout.js';
import { firstTagValue, isProtocol, type Protocol, type Tag } from './rules.js';

/** The bridge mirrors profiles, notes and replies. */
const LAST_MIRRORED_KIND = 2;
const PROXY = Buffer.from('proxy');
const ID_HEX_LENGTH = 64;

export interface Original {
  readonly id: string;
  readonly protocol: Protocol;
  /** Not every bridge names it. */
  readonly author: string | undefined;
}

/** NIP-48's tag, and the author for relays that never get the original. */
export function mirrorTags({ id, protocol, pubkey }: EventRecord): Tag[] {
  return [
    ['origin', pubkey],
    ['proxy', id, protocol],
  ];
}

/** It is asked of every event that is read, so most are ruled out before their tags are decoded. */
export function claimedOriginalOf(event: EventRecord): Original | undefined {
  if (event.kind > LAST_MIRRORED_KIND || event.contentAt - HEADER_BYTES < ID_HEX_LENGTH) return undefined;
  if (!asBuffer(event.packedTags).includes(PROXY)) return undefined;
  for (const [key, id, protocol] of event.tags) {
    if (key !== 'proxy' || !isHex(id, 32) || !isProtocol(protocol)) continue;
    const author = firstTagValue(event.tags, 'origin');
    return { id, protocol, author: isHex(author, 32) ? author : undefined };
  }
  return undefined;
}

export function isCarrierOrHop({ kind, protocol }: EventRecord): boolean {
  return (kind === CARRIER_KIND || kind === HOP_KIND) && protocol === 'aether';
}

/** Whether who may read it can depend on another event. */
export function mayBeCopy(event: EventRecord): boolean {
  return isCarrierOrHop(event) || claimedOriginalOf(event) !== undefined;
}
