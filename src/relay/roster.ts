/**
 * A set for members that come and go by the thousand. A `Set` leaves its outgrown tables in the old generation, where
 * they keep past members, and all that those refer to, until a full collection. Here they keep only an empty cell.
 */
export class Roster<Member> {
  readonly #cells = new Set<{ member: Member | undefined }>();

  get size(): number {
    return this.#cells.size;
  }

  /** Returns how to take the member out. */
  add(member: Member): () => void {
    const cell: { member: Member | undefined } = { member };
    this.#cells.add(cell);
    return () => {
      this.#cells.delete(cell);
      cell.member = undefined;
    };
  }

  *[Symbol.iterator](): Iterator<Member> {
    for (const { member } of this.#cells) yield member as Member;
  }
}
