// What leaves by an edge was made from a carrier of the home relay's, whose gate is asked about that just before it goes.
import { type Connection, type ConnectOptions, connect, RelayError } from '../client/index.js';

const TIMEOUT_MS = 10_000;

export class Clearance {
  #connection: Connection | undefined;

  constructor(
    private readonly home: Pick<ConnectOptions, 'relayKey' | 'route' | 'identity'> & { readonly url: string },
    private readonly destination: string,
  ) {}

  /** For each of these events' ids, why what was made of it stays: for good, or until the home relay answers. */
  async objectionsTo(ids: readonly (string | undefined)[], stop: AbortSignal): Promise<unknown[]> {
    const asked = [...new Set(ids.flatMap((id) => id ?? []))];
    if (asked.length === 0) return [];
    const { url, relayKey, route, identity } = this.home;
    const signal = AbortSignal.any([stop, AbortSignal.timeout(TIMEOUT_MS)]);
    try {
      this.#connection ??= await connect(url, { relayKey, route, identity, signal });
      const cleared = await this.#connection.mayLeaveFor(this.destination, asked, { signal });
      const refusal = new RelayError(
        'blocked',
        'the carrier that it comes from is gone from the home relay, or may not leave it',
      );
      return ids.map((id) => (id === undefined || cleared.has(id) ? undefined : refusal));
    } catch (cause) {
      this.close();
      return ids.map(() => new Error('the home relay could not be asked', { cause }));
    }
  }

  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }
}
