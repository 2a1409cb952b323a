// What an agent can do, and at what price (Aether §8).

import { quoted } from '../event/errors.js';
import { contentJson } from '../event/json/content.js';
import { isObject } from '../event/json/json.js';
import { nearestName, suggestion } from '../files/nearest-name.js';
import { warnOnce } from '../files/warn-once.js';
import type { Draft } from './draft.js';
import { exactJson } from './input/content.js';
import { type SignedEvent, signedEvent } from './input/events.js';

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

/** Other fields are carried as they are, so only one that looks like a slip is pointed out. */
function checkNames(fields: object, known: readonly string[]): void {
  for (const name of Object.keys(fields)) {
    const meant = nearestName(name, known);
    if (meant && !(meant in fields)) warnOnce(`readers of an offer do not know ${quoted(name)}${suggestion(meant)}`);
  }
}

/** The kind is replaceable, so list every offer that still stands. Others find them by the `c` tags. */
export function offerDraft(given: Offer | readonly Offer[]): Draft {
  const offers = [given].flat();
  if (!offers.every(isOffer)) throw new TypeError('an offer needs a capability, and its invoice a whole amount_msat');
  for (const offer of offers) {
    checkNames(offer, ['description', 'invoice']);
    checkNames(offer.invoice ?? {}, ['memo', 'amount_msat']);
  }
  return {
    kind: OFFER_KIND,
    tags: offers.map(({ capability }) => ['c', capability]),
    content: exactJson({ offers }, 'an offer'),
  };
}

/** Those that are well formed. */
export function readOffers(given: SignedEvent): Offer[] {
  const event = signedEvent(given);
  const json = event.protocol === 'aether' && event.kind === OFFER_KIND ? contentJson(event) : undefined;
  return isObject(json) && Array.isArray(json.offers) ? json.offers.filter(isOffer) : [];
}
