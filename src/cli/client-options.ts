// The flags that `publish` and `subscribe` share.
import { type Command, InvalidArgumentError } from 'commander';
import { type Connection, connect } from '../client/index.js';

export interface RelayFlags {
  readonly url: string;
  readonly relayKey?: string;
}

export function addRelayFlags(command: Command): Command {
  return command
    .option('--url <url>', 'the relay: quic://, tcp://, ws:// or wss://', 'quic://127.0.0.1:4433')
    .option('--relay-key <hex>', 'accept only the relay that holds this Noise key');
}

export function connectTo({ url, relayKey }: RelayFlags): Promise<Connection> {
  return connect(url, { relayKey });
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function keyAndValue(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('It must be key=value.');
  return [text.slice(0, at), text.slice(at + 1)];
}

/** For a flag that may be given many times. */
export function repeated<Item>(parse: (text: string) => Item): (text: string, earlier?: Item[]) => Item[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}
