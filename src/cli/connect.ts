// Reaching the relay that a command's flags name.
import { type Connection, type ConnectOptions, connect } from '../client/connection.js';
import type { EventFilter } from '../client/filters.js';
import type { Key } from '../client/key.js';
import type { RelayStatus } from '../client/pool/member.js';
import { Pool } from '../client/pool/pool.js';
import type { RelayFlags } from './client-options.js';
import { identitiesIn } from './key-file.js';
import { LocalRoute } from './local-relay.js';

export function identitiesOf({ key, identity = key }: RelayFlags, filters: readonly EventFilter[] = []): Key[] {
  const readsNostr = filters.some(({ protocols }) => protocols?.includes('nostr'));
  return identity === undefined ? [] : identitiesIn(identity, readsNostr);
}

/** Without `--url`, its `url` is a name for messages. */
export function relayOf({ url, relayKey }: RelayFlags): { url: string } & Pick<ConnectOptions, 'relayKey' | 'route'> {
  return url === undefined ? { url: 'the local relay', relayKey, route: new LocalRoute() } : { url, relayKey };
}

export function connectTo(flags: RelayFlags, identity = identitiesOf(flags)): Promise<Connection> {
  const { url, ...options } = relayOf(flags);
  return connect(url, { ...options, identity: identity.length > 0 ? identity : undefined });
}

/** A pool of the one relay. Once that has been reached it is kept to, but a wrong address fails at once. */
export function poolFor(flags: RelayFlags, key?: Key, identity = identitiesOf(flags)): Promise<Pool> {
  return new Promise((resolve, reject) => {
    let wasConnected: boolean | undefined;
    const onStatus = ({ connected, error }: RelayStatus): void => {
      if (wasConnected === undefined && !connected) {
        pool.close();
        reject(error);
        return;
      }
      if (wasConnected === !connected)
        console.error(connected ? 'connected again' : `${error?.message}; connecting again`);
      wasConnected = connected;
      resolve(pool);
    };
    const pool = new Pool([relayOf(flags)], { key, identity: identity.length > 0 ? identity : undefined, onStatus });
  });
}
