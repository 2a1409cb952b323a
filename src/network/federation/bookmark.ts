import type { Store } from '../../relay/store.js';

const SAVE_MS = 1000;

/** How far a mirror has come. It is saved a little later, since doing anything twice is harmless. */
export class Bookmark {
  #saved: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  private constructor(
    private readonly store: Pick<Store, 'writeState'>,
    private readonly key: string,
    public place: string | undefined,
    private readonly report: (error: unknown) => void,
  ) {
    this.#saved = place;
  }

  static async open(
    store: Pick<Store, 'readState' | 'writeState'>,
    key: string,
    report: (error: unknown) => void,
  ): Promise<Bookmark> {
    return new Bookmark(store, key, await store.readState(key), report);
  }

  moveTo(place: string): void {
    this.place = place;
    this.#timer ??= setTimeout(() => this.save(), SAVE_MS).unref();
  }

  async save(): Promise<void> {
    const { place } = this;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (place === undefined || place === this.#saved) return;
    this.#saved = place;
    await this.store.writeState(this.key, place).catch(this.report);
  }
}
