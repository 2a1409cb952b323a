import { FORMATS, type Format } from '../wire/messages.js';
import { hexOf, signer } from './input/keys.js';
import { pinnedKeys } from './input/mix-ups.js';
import type { Care, Readers } from './input/options.js';
import { flag, listOf, oneOf, period, text } from './input/values.js';
import type { Key } from './key.js';

/** What a session is to be like. A pool takes these for all its relays, or beside one relay's URL. */
export interface SessionChoices {
  /** The relay's Noise key in hex. With it, no other relay is accepted. */
  readonly relayKey?: string | undefined;
  readonly format?: Format;
  readonly noise?: boolean;
  /** A key of any protocol, or several, that the session proves to hold, for the relay's rules. It needs Noise. */
  readonly identity?: Key | readonly Key[] | undefined;
  /** With a publish or subscription unanswered and nothing heard for this long, the connection counts as lost. */
  readonly silenceMs?: number;
  /** `false` stops QUIC from sending small datagrams twice, as it does on a lossy path and on an urgent stream. */
  readonly duplicates?: boolean | undefined;
}

/** Text that is no key fails the handshake, whose error shows the relay's own beside it. */
function pin(value: unknown, name: string): string {
  const key = hexOf(value) ?? text(value, name);
  pinnedKeys.add(key);
  return key;
}

export const SESSION_CHOICES: Readers<SessionChoices> = {
  relayKey: pin,
  format: oneOf(FORMATS),
  noise: flag,
  identity: (value, name) => (Array.isArray(value) ? listOf(signer<Key>)(value, name) : signer<Key>(value, name)),
  silenceMs: period,
  duplicates: flag,
};

export const SESSION_CARE: Care<SessionChoices> = {
  guarded: ['relayKey'],
  advice: { key: "a Key to sign in with is the identity, and the relay's own key is the relayKey" },
};
