// Clients as most people write them: each event is a message or a request of its own.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { WebSocket } from 'ws';
import { dialer } from '../src/client/dial.js';
import { concat } from '../src/event/bytes/bytes.js';
import { decodeUtf8, encodeUtf8, toHex } from '../src/event/bytes/platform.js';
import type { JsonObject } from '../src/event/json/json.js';
import { framed } from '../src/transport/framing.js';
import { hexBytes, unwrapJson, wrap, wrapNoise } from '../src/wire/envelope.js';
import { MessageType } from '../src/wire/generated/aether.js';
import { jsonFrame } from '../src/wire/json-codec.js';
import { PROTOCOL_VERSION } from '../src/wire/messages.js';
import { NoiseXX } from '../src/wire/noise-xx.js';
import { Wire } from '../src/wire/wire.js';
import type { Writer } from './door.js';

const FORMAT = 'flatbuffers';
const MAX_FRAME_BYTES = 1 << 20;
const [OPEN_PUBLISH, CLOSE_PUBLISH] = [encodeUtf8('{"type":"publish","event":'), encodeUtf8('}')];

/** `flatbuffers` under Noise XX, with a frame and a Noise message for each event. */
export async function unbatchedWriter(url: string): Promise<Writer> {
  const channel = await dialer(url)(AbortSignal.timeout(10_000));
  const noise = new NoiseXX(MAX_FRAME_BYTES);
  /** Answers come in the order of the requests. */
  const waiting: { resolve(answer: JsonObject): void; reject(error: unknown): void }[] = [];
  const answer = (): Promise<JsonObject> => new Promise((resolve, reject) => waiting.push({ resolve, reject }));
  const fail = (error: unknown = new Error('the relay closed the connection')): void => {
    for (const { reject } of waiting.splice(0)) reject(error);
  };
  // The wire only reads, since it would gather what is sent in one turn.
  const wire: Wire = new Wire(channel, MAX_FRAME_BYTES, {
    frame: (frame) => waiting.shift()?.resolve(unwrapJson(noise.established ? FORMAT : 'json', frame)),
    broken: fail,
    end: fail,
    closed: fail,
  });
  const sendNoise = (payload: Uint8Array): void => channel.write(framed(wrapNoise(FORMAT, payload)));

  wire.listen();
  const offer = { required: true, pattern: 'XX', message: toHex(noise.writeHandshake()) };
  const hello = { type: 'hello', version: PROTOCOL_VERSION, formats: [FORMAT], noise: offer };
  channel.write(framed(jsonFrame('json', MessageType.HELLO, hello)));
  noise.readHandshake(hexBytes((await answer()).noise as JsonObject, 'message'));
  sendNoise(noise.writeHandshake());
  wire.switchTo(FORMAT, noise);
  return {
    async publish({ id, json }) {
      noise.seal(framed(wrap(MessageType.PUBLISH, concat([OPEN_PUBLISH, json, CLOSE_PUBLISH]))), sendNoise);
      const ack = await answer();
      if (ack.event_id !== id || ack.status !== 'forwarded') throw new Error(JSON.stringify(ack));
    },
    close: () => wire.close(),
  };
}

/** Nostr on the `ws` package, for one event at a time. It offers no compression, which would burden a peer that agrees. */
export async function waitingNostrWriter(url: string): Promise<Writer> {
  const socket = new WebSocket(url, { perMessageDeflate: false });
  let settle = (_answer: unknown[]): void => {};
  socket.on('message', (text) => {
    const message = JSON.parse(String(text));
    if (message[0] !== 'AUTH') settle(message);
  });
  socket.on('error', (error) => settle([error.message]));
  socket.on('close', () => settle(['the relay closed the connection']));
  await once(socket, 'open');
  return {
    publish: ({ id, json }) =>
      new Promise<void>((resolve, reject) => {
        settle = (answer) => (answer.join() === `OK,${id},true,` ? resolve() : reject(new Error(answer.join())));
        socket.send(`["EVENT",${decodeUtf8(json)}]`);
      }),
    close: () => socket.close(),
  };
}

/** One kept-alive connection. */
export function httpWriter(url: string): Writer {
  const agent = new Agent({ keepAlive: true });
  return {
    async publish({ json }) {
      const [response] = await once(request(url, { method: 'POST', agent }).end(json), 'response');
      let answer = '';
      for await (const chunk of response) answer += chunk;
      if (!answer.includes('"stored"')) throw new Error(answer);
    },
    close: () => agent.destroy(),
  };
}
