import { loadLibc } from '../libc.js';
import { OffloadSocket } from './offload.js';
import { openPlainSocket } from './plain.js';
import type { UdpOptions, UdpSocket } from './socket.js';

/** A socket with segmentation offload where that is wanted and can be had, and else Node's own. */
export async function openUdp(options: UdpOptions, offload: boolean): Promise<UdpSocket> {
  // Only Node can read the name of an interface in an address, as in fe80::1%eth0.
  const libc = offload && !options.place.host.includes('%') ? await loadLibc() : undefined;
  return libc ? new OffloadSocket(libc, options) : openPlainSocket(options);
}
