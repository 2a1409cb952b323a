import type { Relay } from '../../src/relay/relay.js';

const keyOf = (index: number): string => `bridge.withdrawn.${index}`;

/** Aether has no event that deletes another, so the relay itself stops serving a withdrawn Aether mirror. */
export class WithdrawnMirrors {
  readonly #ids = new Set<string>();

  private constructor(private readonly relay: Relay) {}

  static async load(relay: Relay): Promise<WithdrawnMirrors> {
    const withdrawn = new WithdrawnMirrors(relay);
    const ids = withdrawn.#ids;
    for (let id = await relay.store.readState(keyOf(0)); id; id = await relay.store.readState(keyOf(ids.size)))
      ids.add(id);
    relay.addPolicy({ mayRead: (event) => ids.size === 0 || event.protocol !== 'aether' || !ids.has(event.id) });
    return withdrawn;
  }

  /** One call at a time. */
  async add(id: string): Promise<void> {
    if (this.#ids.has(id)) return;
    await this.relay.store.writeState(keyOf(this.#ids.size), id);
    this.#ids.add(id);
  }
}
