// What a receptor can ask of the world, if it declared the capability and was granted something.
import { createReadStream } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { z } from 'zod';
import { parsed } from '../carrier/refs.js';
import { messageOf, quoted } from '../event/errors.js';
import { asUtf8 } from '../files/decode.js';
import type { Capability, Receptor } from './graph.js';

const MAX_ANSWER_BYTES = 4 * 1024 * 1024;
const CALL_TIMEOUT_MS = 120_000;

const requestSchema = z.strictObject({
  method: z.string().optional(),
  headers: z.record(z.string(), z.string()).optional(),
  body: z.string().optional(),
});
const completionSchema = z.object({
  choices: z.tuple([z.object({ message: z.object({ content: z.string() }) })], z.unknown()),
});

async function textOf(chunks: AsyncIterable<Uint8Array> | null): Promise<string> {
  const parts: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of chunks ?? []) {
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) throw new Error(`the answer is over ${MAX_ANSWER_BYTES} bytes`);
    parts.push(chunk);
  }
  return Buffer.concat(parts).toString();
}

/** A redirect is not followed, since it could lead where nothing was granted. */
async function fetched(url: string, init: RequestInit, stop: AbortSignal): Promise<{ status: number; body: string }> {
  const response = await fetch(url, {
    ...init,
    redirect: 'manual',
    signal: AbortSignal.any([stop, AbortSignal.timeout(CALL_TIMEOUT_MS)]),
  });
  return { status: response.status, body: await textOf(response.body as AsyncIterable<Uint8Array> | null) };
}

const CALLS: Record<Capability, (grants: Receptor['grants'], args: unknown[], stop: AbortSignal) => unknown> = {
  clock: () => Date.now(),
  random: () => Math.random(),

  network({ network = [] }, [given, init], stop) {
    const url = new URL(parsed(z.url(), given, 'url'));
    if (!network.includes(url.origin) || !/^https?:$/.test(url.protocol))
      throw new Error(`${url.origin} was not granted`);
    return fetched(url.href, parsed(requestSchema, init ?? {}, 'request') as RequestInit, stop);
  },

  async filesystem({ filesystem }, [given]) {
    const path = parsed(z.string(), given, 'path');
    if (filesystem === undefined) throw new Error('no folder was granted');
    const [folder, file] = await Promise.all([
      realpath(filesystem),
      realpath(resolve(filesystem, path)).catch(() => ''),
    ]);
    if (!file.startsWith(folder + sep)) throw new Error(`there is no ${quoted(path)} in the granted folder`);
    return (await textOf(asUtf8(createReadStream(file)))).replace(/^\ufeff/, '').replaceAll('\r\n', '\n');
  },

  async model({ model }, [prompt], stop) {
    if (!model) throw new Error('no model was granted');
    const key = model.key_env && process.env[model.key_env];
    const headers = { 'Content-Type': 'application/json', ...(key && { Authorization: `Bearer ${key}` }) };
    const request = JSON.stringify({
      model: model.name,
      messages: [{ role: 'user', content: parsed(z.string(), prompt, 'prompt') }],
    });
    const { status, body } = await fetched(model.url, { method: 'POST', headers, body: request }, stop);
    if (status !== 200) throw new Error(`the model answered with status ${status}`);
    return parsed(completionSchema, JSON.parse(body), 'completion').choices[0].message.content;
  },
};

/** `call` is the JSON of a capability's name and its arguments. The answer is that of a value or an error. */
export async function perform({ capabilities, grants }: Receptor, call: string, stop: AbortSignal): Promise<string> {
  try {
    const [name, ...args] = JSON.parse(call) as [Capability, ...unknown[]];
    if (!capabilities.includes(name)) throw new Error(`this receptor does not have the capability ${name}`);
    return JSON.stringify({ value: await CALLS[name](grants, args, stop) });
  } catch (error) {
    // What a shutdown cut short is not an answer to be recorded.
    stop.throwIfAborted();
    return JSON.stringify({ error: messageOf(error) });
  }
}
