import { once } from 'node:events';
import { Command } from 'commander';
import type { EventFilter, Protocol } from '../client/index.js';
import { decodeUtf8 } from '../event/platform.js';
import { addRelayFlags, connectTo, keyAndValue, type RelayFlags, repeated, wholeNumber } from './client-options.js';

interface SubscribeFlags extends RelayFlags {
  readonly kind?: number[];
  readonly author?: string[];
  readonly tag?: [string, string][];
  readonly protocol?: Protocol[];
  readonly limit?: number;
  readonly after?: string;
  readonly count?: number;
}

export function subscribeCommand(): Command {
  return addRelayFlags(new Command('subscribe'))
    .description('print matching events as JSON Lines; the first four filters may be repeated')
    .option('--kind <n>', 'of this kind', repeated(wholeNumber))
    .option('--author <hex>', 'by this key, or a key with this prefix', repeated(String))
    .option('--tag <key=value>', 'with this tag', repeated(keyAndValue))
    .option('--protocol <name>', 'signed in aether (the default), nostr or anp2', repeated(String))
    .option('--limit <n>', 'begin with this many stored events, newest first', wholeNumber)
    .option('--after <cursor>', 'begin with everything stored after this cursor; 0 is the start')
    .option('--count <n>', 'exit after this many events', wholeNumber)
    .action(subscribe);
}

function filterOf({ kind, author, tag = [], protocol, limit }: SubscribeFlags): EventFilter {
  const tags = new Map<string, string[]>();
  for (const [key, value] of tag) tags.set(key, [...(tags.get(key) ?? []), value]);
  return { kinds: kind, authors: author, tags: Object.fromEntries(tags), protocols: protocol, limit };
}

async function subscribe(flags: SubscribeFlags): Promise<void> {
  const relay = await connectTo(flags);
  // A reader such as `head` closes the pipe when it has enough, which is no fault.
  process.stdout.on('error', () => relay.close());
  try {
    const subscription = await relay.subscribe(filterOf(flags), { after: flags.after });
    console.error(`subscribed at ${flags.url}`);
    let left = flags.count ?? Infinity;
    if (left === 0) return;
    for await (const event of subscription) {
      if (!process.stdout.write(`${decodeUtf8(event.json)}\n`)) await once(process.stdout, 'drain').catch(() => {});
      if (--left === 0) return;
    }
  } finally {
    relay.close();
  }
}
