import { randomUUID } from 'node:crypto';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import { type ErrorCode, quoted, RelayError } from '../../src/event/errors.js';
import type { Filter } from '../../src/event/filter/filter.js';
import { isObject, parseJson } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import type { Peer } from '../../src/relay/peer.js';
import { checkSubscriptionId } from '../../src/relay/publishing/admission.js';
import type { PublishResult } from '../../src/relay/publishing/publisher.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Channel } from '../../src/transport/channel.js';
import { invalidMessage } from '../../src/wire/messages.js';
import { serveSocket } from '../common/socket-peer.js';
import { checkAuth } from './auth.js';
import { readUsualEventMessage } from './event-message.js';
import { parseNostrFilter } from './filter.js';
import { type ItemBudget, Reconciliations } from './reconciliations.js';

/** Each is verified on the event loop. This also bounds the keys that one connection holds. */
const MAX_AUTH_ATTEMPTS = 64;
const MAX_OPEN_COUNTS = 100;
const REQUESTS = ['REQ', 'COUNT', 'CLOSE', 'NEG-OPEN', 'NEG-MSG', 'NEG-CLOSE'];
const END_OF_ARRAY = encodeUtf8(']');

const PREFIXES: Record<ErrorCode, string> = {
  invalid_message: 'invalid',
  invalid_event: 'invalid',
  validation_failed: 'invalid',
  subscription_not_found: 'invalid',
  too_large: 'invalid',
  rate_limited: 'rate-limited',
  pow_required: 'pow',
  blocked: 'blocked',
  slow_consumer: 'error',
  internal: 'error',
};

const PREFIXES_BY_REASON: Record<string, string> = {
  auth_required: 'auth-required',
  unauthorized: 'auth-required',
  restricted: 'restricted',
  closed: 'closed',
};

const ACCEPTED = {
  stored: '',
  forwarded: '',
  duplicate: 'duplicate: already have this event',
  superseded: 'duplicate: already have a newer version of this event',
};

function explain({ code, message, detail: { reason, prefix } }: RelayError): string {
  return `${prefix ?? PREFIXES_BY_REASON[reason ?? ''] ?? PREFIXES[code]}: ${message}`;
}

function send(channel: Channel, ...message: unknown[]): void {
  channel.write(encodeUtf8(JSON.stringify(message)), true);
}

/** `urls` are those that an AUTH event may name. */
export function serveNostr(relay: Relay, channel: Channel, urls: readonly string[], budget: ItemBudget): void {
  let reconciliations: Reconciliations | undefined;
  serveSocket(relay, channel, {
    name: 'nostr',
    notify: (error) => send(channel, 'NOTICE', explain(error)),
    closed: () => reconciliations?.closeAll(),
    open(peer) {
      reconciliations = new Reconciliations(peer, budget, (id, result) => {
        if (Buffer.isBuffer(result)) send(channel, 'NEG-MSG', id, result.toString('hex'));
        else send(channel, 'NEG-ERR', id, explain(relay.refusalFor(result)));
      });
      const session = new Session(relay, channel, peer, urls, reconciliations);
      return (message) => session.receive(message);
    },
  });
}

class Session {
  readonly #challenge = randomUUID();
  #authAttempts = 0;
  #openCounts = 0;

  constructor(
    private readonly relay: Relay,
    private readonly channel: Channel,
    private readonly peer: Peer,
    private readonly urls: readonly string[],
    private readonly reconciliations: Reconciliations,
  ) {
    send(channel, 'AUTH', this.#challenge);
  }

  receive(bytes: Uint8Array): void {
    const event = readUsualEventMessage(bytes);
    if (event) this.peer.publish(event, (result) => this.#answer(event.id, result));
    else this.#parse(bytes);
  }

  #answer(id: string, result: PublishResult): void {
    if (typeof result !== 'string') send(this.channel, 'OK', id, false, explain(result));
    // An accepted event's id is hex, and needs no escaping.
    else this.channel.write(encodeUtf8(`["OK","${id}",true,"${ACCEPTED[result]}"]`), true);
  }

  #parse(bytes: Uint8Array): void {
    const message = parseJson(bytes);
    if (isObject(message) && (message.type === 'hello' || message.type === 'HELLO'))
      throw invalidMessage('this path speaks Nostr; send an Aether HELLO to /v1/ws');
    if (!Array.isArray(message) || typeof message[0] !== 'string') {
      throw invalidMessage('a message is a JSON list that starts with its type');
    }
    const [type, subject, ...filters] = message;
    if (type === 'EVENT' || type === 'AUTH') this.#receiveEvent(type, subject);
    else if (!REQUESTS.includes(type)) throw invalidMessage(`unknown message type ${quoted(type)}`);
    else if (typeof subject !== 'string') throw invalidMessage('a subscription id must be a string');
    else if (type.startsWith('NEG-')) this.peer.inOrder(() => this.#reconcile(type, subject, filters));
    else this.peer.inOrder(() => this.#receiveRequest(type, subject, filters));
  }

  #receiveEvent(type: 'EVENT' | 'AUTH', json: unknown): void {
    const id = isObject(json) && typeof json.id === 'string' ? json.id : '';
    const answer = (result: PublishResult): void => this.#answer(id, result);
    try {
      const event = parseEvent('nostr', json);
      if (type === 'EVENT') {
        this.peer.publish(event, answer);
        return;
      }
      if (++this.#authAttempts > MAX_AUTH_ATTEMPTS) {
        throw new RelayError('rate_limited', `a connection may send at most ${MAX_AUTH_ATTEMPTS} AUTH events`);
      }
      this.peer.admitRequest();
      checkAuth(event, this.#challenge, this.urls, this.relay.now());
      this.peer.client.pubkeys.add(event.pubkey);
      this.peer.inOrder(() => send(this.channel, 'OK', id, true, ''));
    } catch (error) {
      this.peer.inOrder(() => answer(this.relay.refusalFor(error)));
    }
  }

  #receiveRequest(type: string, id: string, filters: unknown[]): void {
    const failed = (error: unknown): void => send(this.channel, 'CLOSED', id, explain(this.relay.refusalFor(error)));
    try {
      if (type !== 'COUNT') this.peer.unsubscribe(id);
      if (type === 'CLOSE') return;
      if (id === '') throw invalidMessage('a subscription id must not be empty');
      checkSubscriptionId(id, this.relay.limits);
      if (type === 'REQ') this.#subscribe(id, this.#readFilters(filters), failed);
      else this.#count(id, this.#readFilters(filters)).catch(failed);
    } catch (error) {
      failed(error);
    }
  }

  /** NIP-77. */
  async #reconcile(type: string, id: string, [first, second]: unknown[]): Promise<void> {
    const { reconciliations } = this;
    try {
      if (type === 'NEG-MSG') return reconciliations.receive(id, first);
      reconciliations.close(id);
      if (type === 'NEG-CLOSE') return;
      checkSubscriptionId(id, this.relay.limits);
      const [filter] = this.#readFilters([first]) as [Filter];
      await reconciliations.open(
        id,
        isObject(first) && first.limit !== undefined ? filter : { ...filter, limit: Infinity },
        second,
      );
    } catch (error) {
      reconciliations.fail(id, error);
    }
  }

  #readFilters(json: unknown[]): Filter[] {
    if (json.length === 0) throw invalidMessage('a request needs a filter');
    const filters = json.map((filter) => parseNostrFilter(filter, this.relay.limits));
    const onlyPrivate = ({ kinds }: Filter): boolean =>
      kinds !== undefined && kinds.size > 0 && [...kinds].every((kind) => this.relay.privateKinds.has(kind));
    const isInbox = (filter: Filter): boolean => filter.tags?.has('p') === true && this.#namesPrivateKind(filter);
    if (this.peer.client.pubkeys.size === 0 && (filters.every(onlyPrivate) || filters.some(isInbox))) {
      throw new RelayError('blocked', 'private messages are for their authenticated parties', {
        reason: 'auth_required',
      });
    }
    return filters;
  }

  #namesPrivateKind({ kinds }: Filter): boolean {
    return kinds !== undefined && [...this.relay.privateKinds].some((kind) => kinds.has(kind));
  }

  #subscribe(id: string, filters: Filter[], failed: (error: RelayError) => void): void {
    const head = encodeUtf8(`["EVENT",${JSON.stringify(id)},`);
    // Whether or not any was withheld, which would itself tell of a private message.
    const mayOmit = filters.some((filter) => this.#namesPrivateKind(filter));
    this.peer.subscribe(id, filters, {
      event: ({ json }) => this.channel.writeParts([head, json, END_OF_ARRAY], true),
      // NIP-67.
      caughtUp: (_cursor, hint) =>
        send(this.channel, 'EOSE', id, ...(hint === 'unknown' || (hint === 'finish' && mayOmit) ? [] : [[hint]])),
      failed,
    });
  }

  async #count(id: string, filters: Filter[]): Promise<void> {
    if (this.#openCounts >= MAX_OPEN_COUNTS) {
      throw new RelayError('rate_limited', `a connection may have at most ${MAX_OPEN_COUNTS} counts under way`);
    }
    this.#openCounts++;
    try {
      send(this.channel, 'COUNT', id, { count: await this.peer.count(filters) });
    } finally {
      this.#openCounts--;
    }
  }
}
