// JSON-RPC 2.0, one request at a time, as MCP and A2A both use it here.
import { messageOf, quoted, type RelayError } from '../../../src/event/errors.js';
import { isObject, type JsonObject, parseJson } from '../../../src/event/json/json.js';
import type { ViewRequest } from '../views/view.js';

export const RPC_CODE = {
  notJson: -32_700,
  invalidRequest: -32_600,
  noSuchMethod: -32_601,
  invalidParams: -32_602,
  internal: -32_603,
} as const;

/** How the relay introduces itself. */
export interface Identity {
  readonly name: string;
  readonly description: string;
  readonly version: string;
}

export type Methods = Readonly<Record<string, (params: JsonObject, request: ViewRequest) => unknown>>;

export class RpcError extends Error {
  constructor(
    readonly code: number,
    message: string,
    readonly data?: JsonObject,
  ) {
    super(message);
  }
}

function rpcErrorFor({ code, message }: RelayError): RpcError {
  return new RpcError(code === 'invalid_message' ? RPC_CODE.invalidParams : RPC_CODE.internal, message, {
    error: code,
  });
}

function parsed(body: Uint8Array): JsonObject {
  let json: unknown;
  try {
    json = parseJson(body);
  } catch (error) {
    throw new RpcError(RPC_CODE.notJson, messageOf(error));
  }
  if (!isObject(json)) throw new RpcError(RPC_CODE.invalidRequest, 'send one request, as a JSON object');
  return json;
}

/** With `hasNotifications`, a request without an id is one, and its answer is undefined. */
export async function answerRpc(
  methods: Methods,
  body: Uint8Array,
  request: ViewRequest,
  hasNotifications: boolean,
): Promise<JsonObject | undefined> {
  let id: unknown = null;
  try {
    const call = parsed(body);
    const [{ jsonrpc, method }, params] = [call, call.params ?? {}];
    if (typeof call.id === 'string' || typeof call.id === 'number') id = call.id;
    if (jsonrpc !== '2.0' || typeof method !== 'string')
      throw new RpcError(RPC_CODE.invalidRequest, 'a request has "jsonrpc": "2.0" and a method');
    if (hasNotifications && (call.id === undefined || method.startsWith('notifications/'))) return undefined;
    if (!Object.hasOwn(methods, method))
      throw new RpcError(RPC_CODE.noSuchMethod, `${quoted(method)} is none of ${Object.keys(methods).join(', ')}`);
    if (!isObject(params)) throw new RpcError(RPC_CODE.invalidParams, 'params must be an object');
    return { jsonrpc: '2.0', id, result: await methods[method]?.(params, request) };
  } catch (error) {
    const { code, message, data } =
      error instanceof RpcError ? error : rpcErrorFor(request.anp2.relay.refusalFor(error));
    return { jsonrpc: '2.0', id, error: { code, message, data } };
  }
}

/** Held to the range, as both protocols' clients expect. */
export function limitIn({ limit }: JsonObject, usual: number, most: number): number {
  const count = typeof limit === 'string' && /^-?\d+$/.test(limit) ? Number(limit) : (limit ?? usual);
  if (typeof count !== 'number') throw new RpcError(RPC_CODE.invalidParams, 'limit must be a number');
  return Math.min(most, Math.max(1, Math.floor(count)));
}
