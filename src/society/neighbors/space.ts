/** Where agents lie, by what they wrote. */
export interface Space {
  /** What an answer calls it. */
  readonly method: string;
  /** How many texts `place` likes to be given at once. */
  readonly batch: number;
  /** By agent. Empty text takes an agent out. */
  place(texts: ReadonlyMap<string, string>): Promise<void>;
  /** Calls `visit` with the cosine of each agent that may be among this one's nearest. One runs at a time. */
  compare(agent: string, visit: (other: string, similarity: number) => void): Generator<void>;
}
