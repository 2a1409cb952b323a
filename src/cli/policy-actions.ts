import { randomBytes } from 'node:crypto';
import { Inspector } from '../access/inspector.js';
import { skipsPublishingRules } from '../access/membrane.js';
import type { Stage } from '../access/rule-file.js';
import { parsed } from '../carrier/refs.js';
import { readEvents } from '../data/read-events.js';
import { withSite } from '../data/site.js';
import { decodeUtf8, encodeUtf8 } from '../event/bytes/platform.js';
import { messageOf, RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { createSigner } from '../event/sign.js';
import { NS_PER_MS } from '../event/time.js';
import { anyKey } from '../files/key-schema.js';
import { counted, printable } from '../files/progress.js';
import { warnOnce } from '../files/warn-once.js';
import { DEFAULT_LIMITS } from '../relay/limits.js';
import { readRules } from '../server/rule-file.js';
import { openInput } from './input.js';
import { jsonLine, printAll } from './output.js';
import { readSettings } from './settings.js';

interface TestFlags {
  readonly on: Stage;
  readonly door: string;
  readonly address: string;
  readonly identity?: string[];
  readonly destination?: string;
  readonly carriers?: boolean;
}

/** The clock is the latest time that an event so far was signed at, so limits act as they would have. */
async function test(flags: TestFlags, rulesPath: string, eventsPath: string): Promise<void> {
  const { on: stage, door, address, identity = [], destination = '', carriers = false } = flags;
  const inspector = new Inspector(
    readRules(rulesPath, { carriers }),
    carriers,
    createSigner('aether', randomBytes(32)),
  );
  const client = { door, address, pubkeys: new Set(identity.map((key) => parsed(anyKey, key, 'identity'))) };
  let now = 0;
  const judge = (event: EventRecord): { verdict: string } & Record<string, unknown> => {
    now = Math.max(now, Number(event.createdAt / NS_PER_MS));
    const given = { event, client, now, destination };
    try {
      inspector.learn(event);
      if (stage === 'publish' && skipsPublishingRules(event, client)) return { verdict: 'allow' };
      const { verdict, copies } =
        stage === 'read' ? { verdict: inspector.read(given), copies: undefined } : inspector.pass(stage, given);
      if (verdict.action !== 'allow') return { verdict: verdict.action, rule: verdict.rule, message: verdict.message };
      const copy = copies?.at(-1);
      return copy
        ? { verdict: 'reduce', payload: JSON.parse(decodeUtf8(copy.content)).payload }
        : { verdict: 'allow', rule: verdict.rule };
    } catch (error) {
      if (!(error instanceof RelayError)) throw error;
      return { verdict: 'invalid', message: error.message };
    }
  };
  const counts = new Map<string, number>();
  const [input] = await openInput(eventsPath);
  async function* verdicts(): AsyncGenerator<Uint8Array> {
    for await (const entries of readEvents(input, 2 * DEFAULT_LIMITS.maxEventBytes)) {
      for (const entry of entries) {
        const result =
          'event' in entry
            ? { id: entry.event.id, ...judge(entry.event) }
            : { verdict: 'unreadable', message: entry.fault };
        counts.set(result.verdict, (counts.get(result.verdict) ?? 0) + 1);
        yield jsonLine({ line: entry.line, ...result });
      }
    }
  }
  await printAll(verdicts());
  console.error([...counts].map(([verdict, count]) => counted(count, verdict, verdict)).join(', ') || 'no events');
  if (counts.has('unreadable')) process.exitCode = 1;
}

async function admin(flags: object, method: string, params: string[] = []): Promise<void> {
  const result = await withSite(readSettings(flags), 'existing', async (site) => {
    const answer = await site.manage(method, params);
    if (method === 'unallowpubkey' && ((await site.manage('listallowedpubkeys', [])) as unknown[]).length === 0)
      warnOnce('the allow list is empty, so anyone may write; banpubkey removes a key without opening the relay');
    return answer;
  });
  await printAll([result].flat().map(jsonLine));
}

function forEachId(method: string): (flags: object, ids: string[]) => Promise<void> {
  return (flags, ids) =>
    withSite(readSettings(flags), 'existing', async (site) => {
      for (const id of ids) {
        try {
          const result = await site.manage(method, [id]);
          if (result === null) throw new Error('it is not in quarantine');
          if (typeof result === 'string') await printAll([encodeUtf8(`${result}\n`)]);
        } catch (error) {
          console.error(printable(`${id}: ${messageOf(error)}`));
          process.exitCode = 1;
        }
      }
    });
}

export const ACTIONS = {
  test,
  admin,
  list: (flags: object) => admin(flags, 'listeventsneedingmoderation'),
  show: forEachId('getheldevent'),
  release: forEachId('releaseevent'),
  drop: forEachId('dropevent'),
};
