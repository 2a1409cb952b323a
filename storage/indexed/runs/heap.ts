/** A binary heap whose least item may change in place, as the head of one of many sorted streams does. */
export class Heap<Item> {
  readonly #items: Item[] = [];

  constructor(private readonly compare: (a: Item, b: Item) => number) {}

  get top(): Item | undefined {
    return this.#items[0];
  }

  push(item: Item): void {
    const items = this.#items;
    let at = items.length;
    while (at > 0 && this.compare(item, items[(at - 1) >> 1] as Item) < 0) {
      items[at] = items[(at - 1) >> 1] as Item;
      at = (at - 1) >> 1;
    }
    items[at] = item;
  }

  pop(): void {
    const last = this.#items.pop() as Item;
    if (this.#items.length === 0) return;
    this.#items[0] = last;
    this.sink();
  }

  /** For after the top has grown. */
  sink(): void {
    const items = this.#items;
    const item = items[0] as Item;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.compare(items[child + 1] as Item, items[child] as Item) < 0) child++;
      if (this.compare(item, items[child] as Item) <= 0) break;
      items[at] = items[child] as Item;
      at = child;
    }
    items[at] = item;
  }
}
