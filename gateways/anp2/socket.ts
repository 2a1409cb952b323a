// `WS /subscribe` (§5.3).

import type { IncomingMessage } from 'node:http';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import type { RelayError } from '../../src/event/errors.js';
import { isObject, type JsonObject, parseJson } from '../../src/event/json/json.js';
import type { Peer } from '../../src/relay/peer.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { DOOR } from '../../src/society/government/visibility.js';
import type { Channel } from '../../src/transport/channel.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { signIn } from '../common/signed-request.js';
import { serveSocket } from '../common/socket-peer.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { parseLens } from './filter.js';
import { plain } from './render.js';
import { Stream } from './streams.js';

const CBOR_MAP = 5;
const END_OF_OBJECT = encodeUtf8('}');
/** A subscription that names a start but no limit gets this much history. */
const HISTORY_LIMIT = 100;

export function serveSubscribe(anp2: Anp2, channel: Channel, request: IncomingMessage): void {
  const { relay } = anp2;
  let agent: string | undefined;
  // The client is answered in the encoding of its last message.
  let cbor = false;
  const send = (message: JsonObject): void =>
    channel.write(cbor ? encodeCbor(message) : encodeUtf8(JSON.stringify(message)), !cbor);
  const notify = ({ code, message }: RelayError, about: JsonObject = {}): void =>
    send({ action: 'error', ...about, error: code, detail: message });

  const subscribe = (peer: Peer, id: string, filter: unknown): void => {
    if (!isObject(filter)) throw invalidMessage('filter must be an object');
    const head = encodeUtf8(`{"action":"event","sub_id":${JSON.stringify(id)},"event":`);
    const outlet = {
      send(json: Uint8Array): void {
        if (cbor) send({ action: 'event', sub_id: id, event: plain(json) });
        else channel.writeParts([head, json, END_OF_OBJECT], true);
      },
      failed: (error: RelayError) => notify(error, { sub_id: id }),
    };
    const reader = anp2.readerOf(peer, parseLens(filter, agent));
    new Stream(anp2, reader, id, outlet, { filter, limit: filter.since === undefined ? 0 : HISTORY_LIMIT });
  };

  const receive = (peer: Peer, bytes: Uint8Array): void => {
    cbor = (bytes[0] ?? 0) >> 5 === CBOR_MAP;
    const message = cbor ? decodeCbor(bytes) : parseJson(bytes);
    if (!isObject(message) || typeof message.id !== 'string' || !['sub', 'unsub'].includes(message.action as string)) {
      throw invalidMessage('a message has an action, sub or unsub, and an id');
    }
    const { action, id, filter } = message;
    peer.inOrder(() => {
      peer.unsubscribe(id);
      try {
        if (action === 'sub') subscribe(peer, id, filter ?? {});
      } catch (error) {
        notify(relay.refusalFor(error), { sub_id: id });
      }
    });
  };

  const open = (peer: Peer): ((bytes: Uint8Array) => void) => {
    try {
      agent = signIn(relay, peer, 'anp2', request, anp2.options.publicUrl);
    } catch (error) {
      peer.evict(relay.refusalFor(error));
    }
    return (bytes) => receive(peer, bytes);
  };
  serveSocket(relay, channel, { name: DOOR, notify, open });
}
