// The flags of the commands that talk to a relay.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { PROTOCOLS } from '../event/rules.js';
import { LOCAL_HTTP, LOCAL_QUIC } from './local-urls.js';

export interface RelayFlags {
  readonly url?: string;
  readonly relayKey?: string;
  /** Files of keys. */
  readonly key?: string;
  readonly identity?: string;
}

export function addRelayFlags(command: Command): Command {
  const url = new Option(
    '--url <url>',
    'the relay: http:// or https:// for QUIC where it works and else WebSocket, or quic://, tcp://, ws:// or wss:// ' +
      `(default: ${LOCAL_QUIC}, or else ${LOCAL_HTTP})`,
  );
  const key = new Option('--relay-key <hex>', 'accept only the relay that holds this Noise key');
  return command.addOption(url.env('AETHER_URL')).addOption(key.env('AETHER_RELAY_KEY'));
}

export function addSignInFlags(command: Command, keyUse = 'sign in with the key in this file, from keygen'): Command {
  return command.option('--key <file>', keyUse).option('--identity <file>', 'sign in with this key in place of --key');
}

export function addExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function keyAndValue(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('It must be key=value.');
  // A filter's JSON writes the key with a #.
  return [text.slice(0, at).replace(/^#(?=.)/, ''), text.slice(at + 1)];
}

/** For a flag that may be given many times. */
export function repeated<Item>(parse: (text: string) => Item): (text: string, earlier?: Item[]) => Item[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

export function protocolOption(description: string): Option {
  return new Option('--protocol <name>', description).choices(PROTOCOLS);
}
