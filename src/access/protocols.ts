import { openCarrier, openProtocol } from '../carrier/events.js';
import type { CarrierProtocol } from '../carrier/protocol.js';
import { canonical, invalid } from '../carrier/refs.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import type { Typed } from './reduce.js';

const MAX_PROTOCOLS = 10_000;

/** The protocols that carriers may name. */
export class Protocols {
  readonly #byRef = new Map<string, CarrierProtocol>();

  get(ref: string): CarrierProtocol | undefined {
    return this.#byRef.get(ref);
  }

  /** Throws a RelayError for one that breaks its promise of compatibility, or has no room. */
  check(protocol: CarrierProtocol): CarrierProtocol {
    const { previous } = protocol.document;
    if (previous !== undefined) protocol.checkFollows(this.#known(previous));
    if (this.#byRef.size >= MAX_PROTOCOLS && !this.#byRef.has(protocol.ref))
      throw new RelayError('too_large', `a relay keeps ${MAX_PROTOCOLS} protocols`);
    return protocol;
  }

  /** Like `check`, for an event. One that is known is not compiled again. */
  read(event: EventRecord): CarrierProtocol {
    const known = this.#byRef.get(firstTagValue(event.tags, 'protocol') ?? '');
    return known && canonical(known.document) === event.text ? known : this.check(openProtocol(event));
  }

  add(protocol: CarrierProtocol): void {
    if (!this.#byRef.has(protocol.ref)) this.#byRef.set(protocol.ref, protocol);
  }

  /** For the log, which may hold events of this kind from when content was opaque. */
  addIfSound(event: EventRecord): void {
    try {
      this.add(this.read(event));
    } catch (error) {
      if (!(error instanceof RelayError)) throw error;
    }
  }

  /** Verifies a carrier, its payload included. Throws a RelayError. */
  open(event: EventRecord): Typed {
    const carrier = openCarrier(event);
    const protocol = this.#known(carrier.protocol_ref);
    const fault = protocol.faultIn(carrier.payload);
    if (fault) throw invalid(fault);
    return { carrier, protocol };
  }

  #known(ref: string): CarrierProtocol {
    const protocol = this.#byRef.get(ref);
    if (!protocol) throw invalid(`the protocol ${ref} is unknown; publish it first`);
    return protocol;
  }
}
