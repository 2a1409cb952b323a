import type { IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import type { Hono } from 'hono';
import type { Channel } from '../../src/transport/channel.js';

/** `address` is the client's IP address. */
export type HttpEnv = { Bindings: HttpBindings; Variables: { address: string } };

/** A door on the HTTP port. The server adds CORS, and limits on headers, time and WebSocket messages. */
export interface Gateway {
  readonly routes?: Hono<HttpEnv>;
  /** WebSocket handlers by exact path. */
  readonly sockets?: Readonly<Record<string, (channel: Channel, request: IncomingMessage) => void>>;
  /** Called before the relay closes, while it can still store. */
  handOver?(): Promise<unknown> | undefined;
  /** Called after the relay has closed its peers, and before the store closes. */
  close?(): void | Promise<void>;
}
