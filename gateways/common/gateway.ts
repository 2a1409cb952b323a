import type { IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import type { Hono } from 'hono';
import type { RelayError } from '../../src/event/errors.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Channel } from '../../src/transport/channel.js';

/** `address` is the client's IP address. */
export type HttpEnv = { Bindings: HttpBindings & { readonly address: string } };

/** What a POST route does for a JSON body from a client that does not sign in. The route itself takes all others. */
export interface Shortcut {
  readonly door: string;
  answer(body: Uint8Array, peer: Peer): Promise<JsonObject>;
  /** What the door adds to an error's usual fields. */
  refusalFields(refusal: RelayError): JsonObject;
}

/** A door on the HTTP port. The server adds CORS, and limits on headers, time and WebSocket messages. */
export interface Gateway {
  readonly routes?: Hono<HttpEnv>;
  /** By exact path. */
  readonly shortcuts?: Readonly<Record<string, Shortcut>>;
  /** WebSocket handlers by exact path. */
  readonly sockets?: Readonly<Record<string, (channel: Channel, request: IncomingMessage) => void>>;
  /** Called before the relay closes, while it can still store. */
  handOver?(): Promise<unknown> | undefined;
  /** Called after the relay has closed its peers, and before the store closes. */
  close?(): void | Promise<void>;
}
