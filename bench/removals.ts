// What the store writes to replace or remove an event, as a multiple of the event's size.
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { EventRecord } from '../src/event/record.js';
import type { Tag } from '../src/event/rules.js';
import { createSigner, type Signer, signEvent } from '../src/event/sign.js';
import { secondsToNs } from '../src/event/time.js';
import { withDoors } from './door.js';
import { type Figure, under } from './figures.js';
import { sendAll } from './measure.js';
import { type NostrDoor, nostrDoor } from './nostr-door.js';
import { bytesWritten, type RelayProcess, withFolder, withRelay } from './relay-process.js';
import type { Scenarios } from './scenarios.js';

const [NOTE, FOLLOWS, REACTION] = [1, 3, 7];
/** The events that go lie among those that stay, so that hardly two share a page. */
const [EVENTS, ONE_IN] = [20_000, 5];
const [LISTS, LIST_LENGTH] = [80, 5000];
/** Long enough to store the events first. */
const EXPIRES_IN_SECONDS = 30;
const QUIET_MS = 3000;
const DAY_SECONDS = 86_400;

const randomKey = (): string => randomBytes(32).toString('hex');
const nowSeconds = (): number => Math.floor(Date.now() / 1000);
const newSigners = (length: number): Signer[] => Array.from({ length }, () => createSigner('nostr', randomBytes(32)));

function withDoor<Result>({ nostr }: RelayProcess, work: (door: NostrDoor) => Promise<Result>): Promise<Result> {
  return withDoors(
    () => nostrDoor(nostr),
    1,
    ([door]) => work(door as NostrDoor),
  );
}

async function writtenOnceQuiet({ pid }: RelayProcess): Promise<number> {
  for (let before = bytesWritten(pid); ; ) {
    await sleep(QUIET_MS);
    const written = bytesWritten(pid);
    // An idle relay still writes a few bytes, to wake its threads.
    if (!(written - before > 4096)) return written;
    before = written;
  }
}

function multiple(name: string, written: number, events: readonly EventRecord[]): Figure {
  const bytes = events.reduce((sum, { json }) => sum + json.length, 0);
  const size = Math.round(bytes / events.length);
  return { name: `written to ${name} of ${size} bytes`, value: written / bytes, unit: '×', target: under(25, '×') };
}

async function replacing(): Promise<Figure> {
  const people = Array.from({ length: 10 * LIST_LENGTH }, randomKey);
  const signers = newSigners(LISTS);
  const listsAt = (seconds: number): EventRecord[] =>
    signers.map((signer) => {
      const tags = Array.from({ length: LIST_LENGTH }, (_, i): Tag => ['p', people[10 * i + randomInt(10)] as string]);
      return signEvent(signer, { kind: FOLLOWS, createdAt: secondsToNs(seconds), tags, content: '' });
    });
  const [first, second] = [listsAt(nowSeconds() - 1), listsAt(nowSeconds())];
  return withRelay((relay) =>
    withDoor(relay, async ({ publish }) => {
      for (const list of first) await publish(list);
      const before = await writtenOnceQuiet(relay);
      for (const list of second) await publish(list);
      return multiple('replace a follow list', (await writtenOnceQuiet(relay)) - before, second);
    }),
  );
}

/** Stores notes and reactions, and then starts a relay that is to remove the reactions. */
async function removing(name: string, flags: readonly string[], expiresAt?: number): Promise<Figure> {
  const signers = newSigners(1000);
  const events = Array.from({ length: EVENTS }, (_, i) => {
    const tags = ['e', 'e', 'p', 'p'].map((key): Tag => [key, randomKey()]);
    const kind = i % ONE_IN === 0 ? REACTION : NOTE;
    if (kind === REACTION && expiresAt) tags.push(['expiration', String(expiresAt + randomInt(5))]);
    const createdAt = secondsToNs(nowSeconds() - 60 * DAY_SECONDS + i);
    return signEvent(signers[randomInt(signers.length)] as Signer, { kind, createdAt, tags, content: randomKey() });
  });
  return withFolder(async (data) => {
    await withRelay(
      (relay) => withDoor(relay, ({ publish }) => sendAll(events, [publish])).then(() => writtenOnceQuiet(relay)),
      ['--data', data],
    );
    if (expiresAt) await sleep(1000 * (expiresAt + 5) - Date.now());
    const written = await withRelay(writtenOnceQuiet, ['--data', data, ...flags]);
    return multiple(
      name,
      written,
      events.filter(({ kind }) => kind === REACTION),
    );
  });
}

export const REMOVALS: Scenarios = {
  removals: async () => [
    await replacing(),
    await removing('remove, by retention, an event', ['--retention', `nostr:${REACTION}=30d`]),
    await removing('remove an expired event', [], nowSeconds() + EXPIRES_IN_SECONDS),
  ],
};
