import { buffer } from 'node:stream/consumers';
import { Command } from 'commander';
import { Key } from '../client/index.js';
import { toHex } from '../event/platform.js';
import { addRelayFlags, connectTo, keyAndValue, type RelayFlags, repeated, wholeNumber } from './client-options.js';
import { readSecret } from './text-file.js';

interface PublishFlags extends RelayFlags {
  readonly key?: string;
  readonly kind: number;
  readonly tag?: [string, string][];
}

export function publishCommand(): Command {
  return addRelayFlags(new Command('publish'))
    .description("sign and publish one event, and print the relay's ack")
    .argument('<content>', 'the content, or - for the bytes of standard input')
    .option('--key <file>', 'a file from keygen; without it, a throwaway key signs')
    .option('--kind <n>', "the event's kind", wholeNumber, 1)
    .option('--tag <key=value>', 'a tag; may be repeated', repeated(keyAndValue))
    .action(publish);
}

async function publish(text: string, flags: PublishFlags): Promise<void> {
  const key = flags.key === undefined ? Key.generate() : Key.fromSecret(toHex(readSecret(flags.key)));
  const content = text === '-' ? await buffer(process.stdin) : text;
  const event = key.sign({ kind: flags.kind, tags: flags.tag ?? [], content });
  const relay = await connectTo(flags);
  try {
    console.log(JSON.stringify({ event_id: event.id, status: await relay.publish(event) }));
  } finally {
    relay.close();
  }
}
