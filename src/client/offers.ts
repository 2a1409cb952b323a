// What an agent can do, and at what price (Aether §8).

import { contentJson } from '../event/json/content.js';
import { isObject } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import type { Draft } from './draft.js';

export const OFFER_KIND = 10_002;

export interface Offer {
  readonly capability: string;
  readonly description?: string;
  /** `invoice` is a Lightning payment request. It is carried as text, and neither checked nor paid. */
  readonly invoice?: { readonly invoice: string; readonly memo?: string; readonly amount_msat?: number };
}

function isOffer(json: unknown): json is Offer {
  const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
  const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';
  if (!isObject(json) || !isText(json.capability) || !isOptionalText(json.description)) return false;
  if (json.invoice === undefined) return true;
  if (!isObject(json.invoice)) return false;
  const { invoice, memo, amount_msat: amount = 0 } = json.invoice;
  return isText(invoice) && isOptionalText(memo) && Number.isSafeInteger(amount) && (amount as number) >= 0;
}

/** The kind is replaceable, so list every offer that still stands. Others find them by the `c` tags. */
export function offerDraft(offers: readonly Offer[]): Draft {
  if (!offers.every(isOffer)) throw new TypeError('an offer needs a capability, and its invoice a whole amount_msat');
  return {
    kind: OFFER_KIND,
    tags: offers.map(({ capability }) => ['c', capability]),
    content: JSON.stringify({ offers }),
  };
}

/** Those that are well formed. */
export function readOffers(event: EventRecord): Offer[] {
  const json = event.protocol === 'aether' && event.kind === OFFER_KIND ? contentJson(event) : undefined;
  return isObject(json) && Array.isArray(json.offers) ? json.offers.filter(isOffer) : [];
}
