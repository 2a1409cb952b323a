import { messageOf } from '../../event/errors.js';
import { QuicUnavailableError } from '../../transport/quic/binding.js';
import type { QuicConnectOptions } from '../../transport/quic/client.js';
import { TimeoutError } from '../errors.js';
import { type Dial, openSession, type Route, type Session, type SessionOptions } from './session.js';

const HANDSHAKE_TIMED_OUT = 'the QUIC handshake timed out';
const LIKELY_CAUSES =
  'UDP may be blocked by a firewall or NAT, the port may be wrong, ' +
  'or the relay may run with --quic-port off or listen on loopback only';

export function quicDial(options: Omit<QuicConnectOptions, 'signal'>): Dial {
  return async (signal, duplicates) =>
    (await import('../../transport/quic/client.js')).connectQuic({ ...options, signal, duplicates });
}

/** A dial that has a ticket keeps to that ticket's address. If it fails the ticket is dropped, and the next tries all. */
function openAtAnyAddress(dial: Dial, options: SessionOptions): Promise<Session> {
  return openSession(dial, options).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ECONNREFUSED') throw error;
    return openSession(dial, options);
  });
}

/** Nothing tells a client why UDP does not get through, so the failure names the likely causes and the way round. */
export function quicOnlyRoute({ hostname }: URL, dial: Dial): Route {
  const wayRound = `Try the relay's HTTP address, such as http://${hostname}:7447, which falls back to WebSocket`;
  const silenceAdvice = `${LIKELY_CAUSES}. ${wayRound}`;
  return {
    silenceAdvice,
    open: (options) =>
      openAtAnyAddress(dial, options).catch((cause: NodeJS.ErrnoException) => {
        const message = messageOf(cause);
        if (options.signal.aborted || message === HANDSHAKE_TIMED_OUT)
          throw new TimeoutError(`${message}. ${silenceAdvice}`, { cause });
        if (cause.code === 'ECONNREFUSED') throw new Error(`${message}. ${silenceAdvice}`, { cause });
        if (cause instanceof QuicUnavailableError) throw new Error(`${message}. ${wayRound}`, { cause });
        throw cause;
      }),
  };
}
