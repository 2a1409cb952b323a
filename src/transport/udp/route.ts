// Addresses as Linux lays them out: ip(7) and ipv6(7).
import type { Libc } from '../libc.js';
import type { Place } from './socket.js';

export const [AF_INET, AF_INET6] = [2, 10];
/** The larger of `sockaddr_in` and `sockaddr_in6`. */
export const NAME_BYTES = 28;
const PORT_AT = 2;
const LONGEST_TEXT = 46;
const NOTHING = Buffer.alloc(0);

function hostIn(name: Buffer): Buffer {
  return name.subarray(name[0] === AF_INET ? 4 : 8);
}

/** A peer, with what the system needs to reach it. */
export class Route implements Place {
  private constructor(
    readonly host: string,
    readonly port: number,
    readonly name: Buffer,
    /** The control message that names our own end, since a machine may have several addresses. */
    readonly source: Buffer,
  ) {}

  static to(libc: Libc, { host, port }: Place): Route {
    const name = Buffer.alloc(NAME_BYTES);
    const family = host.includes(':') ? AF_INET6 : AF_INET;
    name.writeUInt16LE(family);
    name.writeUInt16BE(port, PORT_AT);
    libc.inet_pton(family, host, hostIn(name));
    return new Route(host, port, name, NOTHING);
  }

  /** Keeps both buffers. */
  static from(libc: Libc, name: Buffer, source: Buffer = NOTHING): Route {
    const text = Buffer.alloc(LONGEST_TEXT);
    libc.inet_ntop(name.readUInt16LE(), hostIn(name), text, text.length);
    return new Route(text.toString('latin1', 0, text.indexOf(0)), name.readUInt16BE(PORT_AT), name, source);
  }
}
