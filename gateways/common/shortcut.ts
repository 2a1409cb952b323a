// The plainest publishes go round the router, whose request, context and response cost more than reading the event.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setImmediate as endOfTurn } from 'node:timers/promises';
import type { JsonObject } from '../../src/event/json/json.js';
import type { Relay } from '../../src/relay/relay.js';
import { readBody } from './body.js';
import type { HttpEnv, Shortcut } from './gateway.js';
import { withRequestPeer } from './peers.js';
import { answerOf } from './refusal.js';

export const CORS_HEADERS = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Expose-Headers': '*' } as const;
const JSON_HEADERS = Object.entries({ ...CORS_HEADERS, 'content-type': 'application/json' }).flat();
/** A larger body that is refused unread is left to the router, which cuts its sender off. */
const MAX_BODY_BYTES = 64 * 1024;

export function isPlainPost({ method, headers }: IncomingMessage): boolean {
  return (
    method === 'POST' &&
    Number(headers['content-length']) <= MAX_BODY_BYTES &&
    headers.authorization === undefined &&
    !headers.accept?.includes('cbor') &&
    !headers['content-type']?.toLowerCase().includes('cbor')
  );
}

let reading: Promise<void> | undefined;

/** Resolves once this turn's sockets are read. Their events are then decoded in one run, with warm processor caches. */
function afterReading(): Promise<void> {
  reading ??= endOfTurn().then(() => {
    reading = undefined;
  });
  return reading;
}

/** For a request that `isPlainPost`. */
export async function takeShortcut(relay: Relay, shortcut: Shortcut, env: HttpEnv['Bindings']): Promise<void> {
  try {
    const answer = await withRequestPeer(relay, shortcut.door, { env }, async (peer) => {
      const body = await readBody(env.incoming, relay.limits.maxMessageBytes);
      await afterReading();
      return shortcut.answer(body, peer);
    });
    send(env.outgoing, 200, answer);
  } catch (error) {
    const refusal = relay.refusalFor(error);
    const { status, body, headers } = answerOf(refusal, shortcut.refusalFields(refusal));
    send(env.outgoing, status, body, Object.entries(headers).flat());
  }
}

function send(outgoing: ServerResponse, status: number, body: JsonObject, headers: string[] = []): void {
  const text = JSON.stringify(body);
  outgoing
    .writeHead(status, [...JSON_HEADERS, ...headers, 'Content-Length', String(Buffer.byteLength(text))])
    .end(text);
}
