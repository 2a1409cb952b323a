import { RelayError } from '../../event/errors.js';
import type { Channel } from '../../transport/channel.js';
import {
  type ClientLink,
  HandshakeError,
  type LinkHandler,
  type LinkOptions,
  openLink,
} from '../../wire/client-link.js';
import type { RelayMessage } from '../../wire/messages.js';

/** `duplicates` concerns QUIC alone. */
export type Dial = (signal: AbortSignal, duplicates?: boolean) => Promise<Channel>;

export interface SessionOptions extends LinkOptions {
  readonly signal: AbortSignal;
  readonly duplicates?: boolean | undefined;
}

/** A link on which WELCOME has come. It can wait for a listener, since several may be opened and only one kept. */
export interface Session {
  readonly channel: Channel;
  readonly link: ClientLink;
  /** Opens another channel by the same transport. */
  readonly dial: Dial;
  /** To be called when the transport has failed, as opposed to either side closing it. */
  onBroken?: () => void;
  listen(handler: LinkHandler): void;
}

/** How a relay is reached. */
export interface Route {
  open(options: SessionOptions): Promise<Session>;
  /** What to tell someone who has waited in vain for it to open. */
  readonly silenceAdvice?: string;
}

export async function openSession(dial: Dial, options: SessionOptions): Promise<Session> {
  let listener: LinkHandler | undefined;
  // Before its first request a relay says nothing but why it closes, so one message is all there is to keep.
  let farewell: RelayMessage | undefined;
  let end: { error: Error | undefined } | undefined;
  const channel = await dial(options.signal, options.duplicates);
  const link = await openLink(channel, options, {
    message(message) {
      if (listener) listener.message(message);
      else farewell = message;
    },
    closed(error) {
      end = { error };
      if (!listener) return;
      if (error) session.onBroken?.();
      listener.closed(error);
    },
  });
  const session: Session = {
    channel,
    link,
    dial,
    listen(handler) {
      listener = handler;
      if (farewell) handler.message(farewell);
      if (end) handler.closed(end.error);
    },
  };
  return session;
}

export function directRoute(dial: Dial): Route {
  return { open: (options) => openSession(dial, options) };
}

/** Whether the other end was reached, and one side would not go on. */
export function isRefusal(error: unknown): error is HandshakeError | RelayError {
  return error instanceof HandshakeError || error instanceof RelayError;
}
