// A client that has a ticket sends its HELLO with the handshake's first packet (0-RTT), which saves a round trip.
// Anyone on the path can send that packet again. A HELLO alone changes nothing, so it is all that may come early.

const PREFIX_BYTES = 4;
const MAX_HELLO_BYTES = 4096;
const MAX_TICKETS = 1000;

/** The length of the JSON HELLO that `bytes` start with, its prefix included, or 0. */
export function helloLength(bytes: Uint8Array): number {
  const stream = Buffer.from(bytes.buffer, bytes.byteOffset, Math.min(bytes.length, MAX_HELLO_BYTES));
  const end = stream.length < PREFIX_BYTES ? Infinity : PREFIX_BYTES + stream.readUInt32BE();
  try {
    return end <= stream.length && JSON.parse(stream.toString('utf8', PREFIX_BYTES, end)).type === 'hello' ? end : 0;
  } catch {
    return 0;
  }
}

/** The session ticket of each relay that this program has met, by address. */
export class Tickets {
  readonly #tickets = new Map<string, Uint8Array>();

  get(relay: string): Uint8Array | undefined {
    return this.#tickets.get(relay);
  }

  keep(relay: string, ticket: Uint8Array): void {
    this.forget(relay);
    for (const oldest of this.#tickets.keys()) {
      if (this.#tickets.size < MAX_TICKETS) break;
      this.forget(oldest);
    }
    this.#tickets.set(relay, ticket);
  }

  forget(relay: string): void {
    this.#tickets.delete(relay);
  }
}
