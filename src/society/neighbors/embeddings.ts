import { z } from 'zod';
import { messageOf, RelayError } from '../../event/errors.js';
import type { Space } from './space.js';

/** An endpoint that speaks OpenAI's `POST /v1/embeddings`. */
export interface EmbeddingsEndpoint {
  readonly url: string;
  readonly model: string;
  readonly key: string | undefined;
}

const AGENTS_PER_STEP = 100;
const TIMEOUT_MS = 30_000;
/** Within 8,192 tokens in any script. */
const MAX_TEXT_LENGTH = 2500;
const answerSchema = z.object({
  data: z.array(z.object({ index: z.int().optional(), embedding: z.array(z.number()).min(1).max(16_384) })),
});

export class Embeddings implements Space {
  readonly method: string;
  readonly batch: number = 32;
  /** Each of length 1. */
  readonly #vectors = new Map<string, Float32Array>();

  constructor(
    private readonly endpoint: EmbeddingsEndpoint,
    private readonly signal: AbortSignal,
    private readonly report: (error: unknown) => void,
  ) {
    this.method = `embeddings:${encodeURI(endpoint.model)}`;
  }

  async place(texts: ReadonlyMap<string, string>): Promise<void> {
    for (const [agent, text] of texts) if (text === '') this.#vectors.delete(agent);
    const placed = [...texts].filter(([, text]) => text !== '');
    if (placed.length === 0) return;
    const vectors = await this.#embed(placed.map(([, text]) => text.slice(0, MAX_TEXT_LENGTH).toWellFormed())).catch(
      (error: unknown) => {
        if (!this.signal.aborted) this.report(new Error(`the embeddings endpoint failed: ${messageOf(error)}`));
        throw new RelayError('internal', 'the embeddings endpoint failed; ask again later');
      },
    );
    placed.forEach(([agent], i) => {
      const vector = vectors[i] as number[];
      const length = Math.hypot(...vector) || 1;
      this.#vectors.set(
        agent,
        Float32Array.from(vector, (value) => value / length),
      );
    });
  }

  *compare(agent: string, visit: (other: string, similarity: number) => void): Generator<void> {
    const own = this.#vectors.get(agent);
    let seen = 0;
    for (const [other, vector] of own ? this.#vectors : []) {
      const similarity = dot(own as Float32Array, vector);
      if (similarity > 0) visit(other, similarity);
      if (++seen % AGENTS_PER_STEP === 0) yield;
    }
  }

  async #embed(input: string[]): Promise<number[][]> {
    const { url, model, key } = this.endpoint;
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'Content-Type': 'application/json', ...(key && { Authorization: `Bearer ${key}` }) },
      body: JSON.stringify({ model, input }),
      redirect: 'error',
      signal: AbortSignal.any([this.signal, AbortSignal.timeout(TIMEOUT_MS)]),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`status ${response.status}`);
    const data = answerSchema.safeParse(JSON.parse(text)).data?.data;
    if (data?.length !== input.length) throw new Error('its answer does not hold one embedding for each input');
    return data.sort((a, b) => (a.index ?? 0) - (b.index ?? 0)).map(({ embedding }) => embedding);
  }
}

function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] as number) * (b[i] as number);
  return sum;
}
