// `--read members`.

import { RelayError } from '../event/errors.js';
import { type Client, type Policy, readingRefusal } from '../relay/policy.js';
import { placeOf } from '../transport/address.js';

/** `memberPeers` are the URLs of the relays that may be sent what members read. */
export function membersOnly(hasMember: (keys: Iterable<string>) => boolean, memberPeers: readonly string[]): Policy {
  const places = new Set(memberPeers.map(placeOf));
  // The relay's own parts read on. What they make of it, such as mirrors and counts, reaches a client only through here.
  const mayEnter = ({ peer, address, pubkeys }: Client): boolean =>
    peer === undefined ? address === undefined || hasMember(pubkeys) : places.has(placeOf(peer));
  return {
    refusesReader(client) {
      if (mayEnter(client)) return undefined;
      return client.peer === undefined
        ? readingRefusal(client, "only this relay's members may read")
        : new RelayError('blocked', "only this relay's members may read, and --member-peers does not name that relay");
    },
    guards: {},
    mayRead: (_event, client) => mayEnter(client),
  };
}
