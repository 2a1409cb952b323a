import { decodeUtf8, encodeUtf8 } from '../../event/bytes/platform.js';
import { whileOpening } from '../../transport/abort.js';
import { BaseChannel } from '../../transport/base-channel.js';
import type { Channel } from '../../transport/channel.js';

/** A browser reads its socket whatever the page does, so pausing only holds messages back until it listens. */
class BrowserChannel extends BaseChannel {
  #held: Uint8Array[] | undefined = [];

  constructor(private readonly socket: WebSocket) {
    super('ws', '');
    socket.onmessage = ({ data }) => {
      const bytes = typeof data === 'string' ? encodeUtf8(data) : new Uint8Array(data);
      if (this.#held) this.#held.push(bytes);
      else this.deliver(bytes);
    };
    socket.onclose = ({ wasClean, code }) =>
      this.finish(wasClean ? undefined : new Error(`the WebSocket closed with code ${code}`));
  }

  get buffered(): number {
    return this.socket.bufferedAmount;
  }

  protected send(bytes: Uint8Array, text: boolean): void {
    this.socket.send(text ? decodeUtf8(bytes) : (bytes as Uint8Array<ArrayBuffer>));
  }

  protected updateFlow(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const bytes of held) this.deliver(bytes);
  }

  protected sendEnd(): void {
    this.socket.close();
  }

  protected abort(): void {
    this.socket.close();
  }
}

export function connectWebSocket({ url, signal }: { url: string; signal?: AbortSignal }): Promise<Channel> {
  const socket = new WebSocket(url);
  socket.binaryType = 'arraybuffer';
  const opening = new Promise<Channel>((resolve, reject) => {
    socket.onopen = () => resolve(new BrowserChannel(socket));
    socket.onerror = () => reject(new Error('the WebSocket did not open'));
  });
  return whileOpening(opening, signal, () => socket.close());
}
