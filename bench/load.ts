import { randomBytes } from 'node:crypto';
import { toHex, verifyEd25519 } from '../src/event/platform.js';
import type { EventRecord } from '../src/event/record.js';
import type { Protocol } from '../src/event/rules.js';
import { createSigner, type Signer, signEvent } from '../src/event/sign.js';
import { secondsToNs } from '../src/event/time.js';

export const CONNECTIONS = 4;
export const IN_FLIGHT = 256;
const AUTHORS = 200;
const CONTENT_BYTES = 256;
const TOPICS = 20;

/** Events with 256 bytes of content, a topic and a mention, from 200 authors in turn. */
export function signedEvents(protocol: Protocol, kind: number, count: number): EventRecord[] {
  const signers = Array.from({ length: AUTHORS }, () => createSigner(protocol, randomBytes(32)));
  const signerAt = (index: number): Signer => signers[index % AUTHORS] as Signer;
  const contents = randomBytes((count * CONTENT_BYTES) / 2);
  const start = Math.floor(Date.now() / 1000) - count;
  return Array.from({ length: count }, (_, i) =>
    signEvent(signerAt(i), {
      kind,
      createdAt: secondsToNs(start + i),
      tags: [
        ['t', `topic${i % TOPICS}`],
        ['p', toHex(signerAt(i * 7 + 1).publicKey)],
      ],
      content: toHex(contents, (i * CONTENT_BYTES) / 2, ((i + 1) * CONTENT_BYTES) / 2),
    }),
  );
}

/** One core's libsodium Ed25519 verifications a second: the best of several rounds, so noise cannot flatter a ratio. */
export function measureV(): number {
  const events = signedEvents('aether', 1, 2000);
  const proofs = events.map(({ sigBytes, idBytes, pubkeyBytes }) => [sigBytes, idBytes, pubkeyBytes] as const);
  const round = (): number => {
    const started = performance.now();
    for (const proof of proofs) if (!verifyEd25519(...proof)) throw new Error('a signature did not verify');
    return (proofs.length * 1000) / (performance.now() - started);
  };
  return Math.max(...Array.from({ length: 8 }, round));
}

/** Publishes one event, and rejects unless it was accepted as new. */
export type Publish = (event: EventRecord) => Promise<void>;

/** Events a second, with `inFlight` unanswered on each connection. The first fifth warms up and is not timed. */
export async function ingestRate(events: EventRecord[], connections: Publish[], inFlight: number): Promise<number> {
  const sendAll = async (part: EventRecord[]): Promise<void> => {
    const shared = part.values();
    const lane = async (publish: Publish): Promise<void> => {
      for (const event of shared) await publish(event);
    };
    await Promise.all(Array.from({ length: inFlight }, () => connections.map(lane)).flat());
  };
  // A record decodes these on first use, which belongs with signing and not in the timed part.
  for (const { id, tags, json } of events) void [id, tags, json];
  const warmUp = Math.floor(events.length / 5);
  await sendAll(events.slice(0, warmUp));
  const started = performance.now();
  await sendAll(events.slice(warmUp));
  return ((events.length - warmUp) * 1000) / (performance.now() - started);
}
