import { isObject } from '../../event/json/json.js';
import { eventFromJson as parse } from '../../event/json/parse.js';
import { EventRecord } from '../../event/record.js';
import { warnOnce } from '../../files/warn-once.js';
import { isRecord, wrong } from './values.js';

/** An event, or its JSON as an object or as text. */
export type SignedEvent = EventRecord | string | Uint8Array | { readonly sig: string };

/** Reads an event of whichever protocol its fields show, from JSON text or its parsed form. It is not verified. */
export function eventFromJson(input: unknown): EventRecord {
  if (input instanceof EventRecord) return input;
  // Another copy of the SDK made it.
  if (isObject(input) && input.json instanceof Uint8Array) return parse(input.json);
  const time = isObject(input) && 'event_id' in input ? input.created_at : undefined;
  if (typeof time !== 'number' || Number.isSafeInteger(time)) return parse(input);
  // A time in whole microseconds is the shortest decimal that gives this double.
  const event = parse({ ...(input as object), created_at: String(time) });
  if (!event.hasValidId()) warnOnce("JSON.parse may have rounded an event's created_at; pass the event as JSON text");
  return event;
}

export function isSigned(value: unknown): boolean {
  if (typeof value === 'string') return /^\s*\{/.test(value);
  return value instanceof Uint8Array ? value[0] === 0x7b : isRecord(value) && value.sig !== undefined;
}

export function signedEvent(value: unknown, name = 'the event'): EventRecord {
  if (value instanceof EventRecord) return value;
  if (isSigned(value)) return eventFromJson(value);
  throw isRecord(value)
    ? new TypeError(`${name} has no sig; key.sign makes an event of a draft`)
    : wrong(name, 'a signed event', value);
}
