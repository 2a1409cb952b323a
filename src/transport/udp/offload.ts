import type { Libc, Poll } from '../libc.js';
import {
  IPPROTO_IP,
  IPPROTO_IPV6,
  IPPROTO_UDP,
  MESSAGES_PER_CALL,
  Messages,
  UDP_GRO,
  UDP_SEGMENT,
} from './messages.js';
import { AF_INET, NAME_BYTES, Route } from './route.js';
import {
  MAX_WAITING_BYTES,
  type Place,
  SOCKET_BUFFER_BYTES,
  type UdpListener,
  type UdpOptions,
  type UdpSocket,
} from './socket.js';

const [SOCK_DGRAM, SOCK_NONBLOCK, SOCK_CLOEXEC] = [2, 0o4000, 0o2000000];
const [SOL_SOCKET, SO_SNDBUF, SO_RCVBUF] = [1, 7, 8];
const [IP_PKTINFO, IPV6_V6ONLY, IPV6_RECVPKTINFO] = [8, 26, 49];
/** Then the rest of the event loop has its turn. */
const READS_PER_TURN = 4;

let messages: Messages | undefined;

/** A Linux socket that sends and receives many datagrams in one call (GSO and GRO), which node:dgram cannot. */
export class OffloadSocket implements UdpSocket {
  readonly port: number;
  offloads: boolean;
  readonly #fd: number;
  readonly #messages: Messages;
  readonly #poll: Poll;
  #listener: UdpListener | undefined;
  #waiting: [datagrams: Uint8Array, size: number, to: Place][] = [];
  #waitingBytes = 0;
  #closed = false;

  constructor(
    private readonly libc: Libc,
    private readonly options: UdpOptions,
  ) {
    messages ??= new Messages(libc);
    this.#messages = messages;
    const { name } = Route.to(libc, options.place);
    const family = name.readUInt16LE();
    const fd = libc.socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) throw this.#error('socket', libc.lastError());
    const set = (level: number, option: number, value: number): boolean =>
      libc.setsockopt(fd, level, option, Int32Array.of(value), 4) === 0;
    set(SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
    set(SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
    set(IPPROTO_UDP, UDP_GRO, 1);
    // A size of 0 changes nothing, but shows whether the system knows the option.
    this.offloads = set(IPPROTO_UDP, UDP_SEGMENT, 0);
    if (family !== AF_INET) set(IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (options.role === 'server') {
      if (family === AF_INET) set(IPPROTO_IP, IP_PKTINFO, 1);
      else set(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    }
    const call = options.role === 'server' ? 'bind' : 'connect';
    if (libc[call](fd, name, NAME_BYTES) < 0) {
      const error = this.#error(call, libc.lastError());
      libc.close(fd);
      throw error;
    }
    libc.getsockname(fd, name, Int32Array.of(NAME_BYTES));
    this.port = Route.from(libc, name).port;
    this.#fd = fd;
    this.#poll = libc.poll(fd, this.#ready);
  }

  listen(listener: UdpListener): void {
    this.#listener = listener;
  }

  send(datagrams: Uint8Array, size: number, to: Place): boolean {
    if (this.#closed) return true;
    if (this.#waitingBytes > 0) return this.#putOff(datagrams, size, to);
    const several = datagrams.length > size;
    if (several && !this.offloads) return this.#sendSingly(datagrams, size, to);
    const error = this.#messages.send(this.#fd, datagrams, size, this.#routeTo(to));
    if (error === undefined) return true;
    if (error === 'EAGAIN') return this.#putOff(datagrams, size, to);
    // Not at once, since the caller is in the middle of sending.
    if (error === 'ECONNREFUSED') setImmediate(() => this.#refused('send'));
    // The device cannot compute checksums, without which older kernels do not segment.
    if (error === 'EIO') this.offloads = false;
    // Singly they are sent in fragments, which is what a batch cannot be.
    if (several) this.#sendSingly(datagrams, size, to);
    return error !== 'EINVAL' && error !== 'EMSGSIZE';
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#poll.close();
    this.libc.close(this.#fd);
  }

  #routeTo(to: Place): Route | undefined {
    if (this.options.role === 'client') return undefined;
    return to instanceof Route ? to : Route.to(this.libc, to);
  }

  #sendSingly(datagrams: Uint8Array, size: number, to: Place): true {
    for (let at = 0; at < datagrams.length; at += size) this.send(datagrams.subarray(at, at + size), size, to);
    return true;
  }

  #putOff(datagrams: Uint8Array, size: number, to: Place): true {
    if (this.#waitingBytes >= MAX_WAITING_BYTES) return true;
    this.#waitingBytes += datagrams.length;
    if (this.#waiting.push([Buffer.from(datagrams), size, to]) === 1) this.#watch();
    return true;
  }

  #sendWaiting(): void {
    const waiting = this.#waiting;
    [this.#waiting, this.#waitingBytes] = [[], 0];
    let sent = 0;
    for (const batch of waiting) {
      this.send(...batch);
      sent++;
      if (this.#waitingBytes > 0) break;
    }
    for (const batch of waiting.slice(sent)) {
      this.#waiting.push(batch);
      this.#waitingBytes += batch[0].length;
    }
    this.#watch();
  }

  #watch(): void {
    if (!this.#closed) this.#poll.start({ readable: true, writable: this.#waitingBytes > 0 }, this.#ready);
  }

  readonly #ready = (status: number): void => {
    setImmediate(this.#turn, status < 0);
  };

  readonly #turn = (pollStopped: boolean): void => {
    if (pollStopped) this.#watch();
    if (this.#waitingBytes > 0) this.#sendWaiting();
    for (let reads = 0; reads < READS_PER_TURN && !this.#closed; reads++) {
      const count = this.#messages.receive(this.#fd, this.#deliver);
      if (count < 0 && this.libc.lastError() === 'ECONNREFUSED') this.#refused('recvmsg');
      if (count < MESSAGES_PER_CALL) break;
    }
  };

  readonly #deliver = (datagram: Buffer, from: Route): void => {
    if (!this.#closed) this.#listener?.datagram(datagram, from);
  };

  #refused(syscall: string): void {
    if (!this.#closed) this.#listener?.refused?.(this.#error(syscall, 'ECONNREFUSED'));
  }

  /** As node:dgram would give it. */
  #error(syscall: string, code: string): Error {
    const { host, port } = this.options.place;
    return Object.assign(new Error(`${syscall} ${code} ${host}:${port}`), { code, syscall });
  }
}
