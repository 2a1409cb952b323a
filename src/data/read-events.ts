import { decodeUtf8 } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';
import { isObject, parseJson } from '../event/json/json.js';
import { eventFromJson } from '../event/json/parse.js';
import type { EventRecord } from '../event/record.js';
import { asUtf8 } from '../files/decode.js';
import { type Piece, type Place, Splitter } from './splitter.js';

export type Entry = Place & ({ readonly event: EventRecord } | { readonly fault: string });

/** JSON may take six bytes for one, and a pretty printer adds more. */
const JSON_BYTES_PER_BYTE = 8;

/** Besides a bare event, a value may be a message that carries one, or an answer with a list of them. */
function unwrap(json: unknown): unknown[] {
  if (!isObject(json) || 'sig' in json) return [json];
  return Array.isArray(json.events) ? json.events : [json.event ?? json];
}

function entriesOf(piece: Piece): Entry[] {
  if ('fault' in piece) return [piece];
  const { line, item, bytes } = piece;
  let values: unknown[];
  try {
    values = unwrap(parseJson(bytes));
  } catch (error) {
    const lost = decodeUtf8(bytes).split('"sig"').length - 1;
    return [
      {
        line,
        item,
        fault: `${messageOf(error)}${lost > 1 ? `; ${lost} events from here on could not be told apart` : ''}`,
      },
    ];
  }
  // What comes before the event in one of Nostr's messages.
  if (typeof values[0] === 'string' && (item === 1 ? values[0] === 'EVENT' : item === 2)) return [];
  return values.map((json): Entry => {
    try {
      return { line, item, event: eventFromJson(json) };
    } catch (error) {
      return { line, item, fault: messageOf(error) };
    }
  });
}

/** The events of a file in any of the forms that users bring, a chunk's worth at a time. Only their shape is checked. */
export async function* readEvents(input: AsyncIterable<Uint8Array>, maxEventBytes: number): AsyncGenerator<Entry[]> {
  const splitter = new Splitter(JSON_BYTES_PER_BYTE * maxEventBytes);
  for await (const chunk of asUtf8(input)) yield splitter.push(chunk).flatMap(entriesOf);
  yield splitter.end().flatMap(entriesOf);
}
