import { isOwnRecord } from '../../event/aether/own-records.js';
import { RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import { leadingZeroBits } from '../../event/pow.js';
import type { EventRecord } from '../../event/record.js';
import { NS_PER_MS } from '../../event/time.js';
import type { Limits } from '../limits.js';

/** Every check that is cheaper than the signature's, cheapest first. */
export function eventRefusal(event: EventRecord, limits: Limits, powBits: number, now: number): RelayError | undefined {
  // A record of the relay's own may wrap an event of the largest size, and is imported with the rest.
  if (event.size > limits.maxEventBytes && !isOwnRecord(event)) {
    return new RelayError('too_large', `the event has ${event.size} bytes; the limit is ${limits.maxEventBytes}`);
  }
  // Every tag takes some bytes, so most events need not have theirs decoded.
  if (event.size > limits.maxTags && event.tags.length > limits.maxTags) {
    return new RelayError('too_large', `the event has ${event.tags.length} tags; the limit is ${limits.maxTags}`);
  }
  const { maxSecondsAhead } = event.rules;
  if (event.createdAt > BigInt(now + maxSecondsAhead * 1000) * NS_PER_MS) {
    return new RelayError('validation_failed', `created_at is more than ${maxSecondsAhead} s in the future`);
  }
  if (event.isExpired(now)) return new RelayError('validation_failed', 'the event has expired');
  if (!event.hasValidId()) return new RelayError('validation_failed', 'the id is not the hash of the event');
  const bits = powBits > 0 ? leadingZeroBits(event.idBytes) : 0;
  if (bits < powBits)
    return new RelayError('pow_required', `difficulty ${bits} is less than ${powBits}`, { pow: powBits });
  return undefined;
}

/** A word is looked up, but a phrase is sought through the whole of every event that has its words. */
const PHRASE_WEIGHT = 500;

/** Throws if the filters are past a limit, and otherwise returns how many values they hold. */
export function checkFilters(filters: readonly Filter[], limits: Limits): number {
  if (filters.length > limits.maxFilters) {
    throw new RelayError('too_large', `${filters.length} filters were sent; the limit is ${limits.maxFilters}`);
  }
  let values = 0;
  for (const { ids, authors, kinds, tags, search } of filters) {
    if (search) values += weightOf(search.text) + search.tokens.length + PHRASE_WEIGHT * search.phrases.length;
    values += (ids?.size ?? 0) + (authors?.size ?? 0) + (kinds?.size ?? 0);
    for (const [key, wanted] of tags ?? []) {
      values += weightOf(key) - 1 + (wanted.size === 0 ? 1 : 0);
      for (const value of wanted) values += weightOf(value);
    }
  }
  if (values > limits.maxFilterValues) {
    throw new RelayError('too_large', `the filters hold ${values} values; the limit is ${limits.maxFilterValues}`);
  }
  return values;
}

/** Long text counts as several values, so that the limits on values bound memory too. */
function weightOf(text: string): number {
  return Math.max(1, Math.ceil(text.length / 256));
}

export function checkSubscriptionId(id: string, { maxSubscriptionIdLength }: Limits): void {
  if (id.length > maxSubscriptionIdLength) {
    throw new RelayError('too_large', `a subscription id may have at most ${maxSubscriptionIdLength} characters`);
  }
}
