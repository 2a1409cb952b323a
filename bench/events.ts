import { randomBytes } from 'node:crypto';
import { toHex } from '../src/event/bytes/platform.js';
import type { EventRecord } from '../src/event/record.js';
import type { EventBody, Protocol } from '../src/event/rules.js';
import { createSigner, type Signer, signEvent } from '../src/event/sign.js';
import { secondsToNs } from '../src/event/time.js';

export const STORED_KIND = 1;
export const EPHEMERAL_KIND = 20_001;
const AUTHORS = 200;
const DAY_SECONDS = 86_400;

/** Makes events with random content, a topic and a mention, from 200 new authors in turn and a second apart. */
export class Crowd {
  readonly #authors: string[];
  readonly #signers: Signer[];
  readonly #start = Math.floor(Date.now() / 1000) - 30 * DAY_SECONDS;
  readonly #topics: string[] = Array.from({ length: 20 }, () => `topic${randomBytes(3).toString('hex')}`);
  #made = 0;

  constructor(
    protocol: Protocol,
    private readonly contentBytes = 256,
  ) {
    this.#signers = Array.from({ length: AUTHORS }, () => createSigner(protocol, randomBytes(32)));
    this.#authors = this.#signers.map(({ publicKey }) => toHex(publicKey));
  }

  bodies(kind: number, count: number): (EventBody & { content: string })[] {
    const contents = randomBytes((count * this.contentBytes) / 2);
    return Array.from({ length: count }, (_, i) => ({
      kind,
      createdAt: secondsToNs(this.#start + this.#made++),
      tags: [
        ['t', this.#topics[i % this.#topics.length] as string],
        ['p', this.#authors[(i * 7 + 1) % AUTHORS] as string],
      ],
      content: toHex(contents, (i * this.contentBytes) / 2, ((i + 1) * this.contentBytes) / 2),
    }));
  }

  sign(kind: number, count: number): EventRecord[] {
    const first = this.#made;
    return this.bodies(kind, count).map((body, i) => signEvent(this.#signers[(first + i) % AUTHORS] as Signer, body));
  }
}

export function topicsOf(events: readonly EventRecord[]): string[] {
  return [...new Set(events.map(({ tags }) => tags[0]?.[1] as string))];
}
