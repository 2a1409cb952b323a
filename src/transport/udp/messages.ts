// sendmsg(2) and recvmmsg(2) on 64-bit Linux, with udp(7)'s control messages for many datagrams in one message.
import type { Libc } from '../libc.js';
import { NAME_BYTES, Route } from './route.js';

export const [IPPROTO_IP, IPPROTO_UDP, IPPROTO_IPV6] = [0, 17, 41];
export const [UDP_SEGMENT, UDP_GRO] = [103, 104];
export const MESSAGES_PER_CALL = 64;

/** Offsets in a `mmsghdr`, and in the `cmsghdr` that starts a control message. */
const HEADER = { name: 0, nameLength: 8, parts: 16, partCount: 24, control: 32, controlLength: 40, length: 56 };
const CONTROL = { length: 0, level: 8, type: 12, data: 16 };
const HEADER_BYTES = 64;
const SEGMENT_CONTROL_BYTES = 24;
/** What a header points to: an `iovec`, the peer's address, and control messages. */
const SIDE = { start: 0, length: 8, name: 16, control: 48 };
const SIDE_BYTES = 128;
const CONTROL_BYTES = SIDE_BYTES - SIDE.control;
const PAYLOAD_BYTES = 65_536;
/** The header after those that receive. */
const SENDING = MESSAGES_PER_CALL;
const SIDES_AT = (SENDING + 1) * HEADER_BYTES;
const MAX_KNOWN_ROUTES = 50_000;

/** The memory that the system reads and fills. One serves all of a thread's sockets. */
export class Messages {
  readonly #memory = Buffer.alloc(SIDES_AT + (SENDING + 1) * SIDE_BYTES);
  readonly #payloads = Buffer.allocUnsafeSlow(MESSAGES_PER_CALL * PAYLOAD_BYTES);
  readonly #address: number;
  readonly #routes = new Map<string, Route>();

  constructor(private readonly libc: Libc) {
    this.#address = libc.addressOf(this.#memory);
    for (let index = 0; index <= SENDING; index++) {
      const [header, side] = [index * HEADER_BYTES, SIDES_AT + index * SIDE_BYTES];
      this.#setWord(header + HEADER.name, this.#address + side + SIDE.name);
      this.#setWord(header + HEADER.parts, this.#address + side);
      this.#setWord(header + HEADER.partCount, 1);
      this.#setWord(header + HEADER.control, this.#address + side + SIDE.control);
      this.#setWord(side + SIDE.start, libc.addressOf(this.#payloads) + index * PAYLOAD_BYTES);
      this.#setWord(side + SIDE.length, PAYLOAD_BYTES);
      this.#makeRoom(index);
    }
  }

  /** The system cuts the bytes into datagrams of `size`. A connected socket needs no route. Returns the error, if any. */
  send(fd: number, bytes: Uint8Array, size: number, to: Route | undefined): string | undefined {
    const memory = this.#memory;
    const [header, side] = [SENDING * HEADER_BYTES, SIDES_AT + SENDING * SIDE_BYTES];
    this.#setWord(side + SIDE.start, this.libc.addressOf(bytes));
    this.#setWord(side + SIDE.length, bytes.length);
    let control = side + SIDE.control;
    if (to) {
      memory.set(to.name, side + SIDE.name);
      memory.set(to.source, control);
      control += to.source.length;
    }
    if (bytes.length > size) {
      this.#setWord(control + CONTROL.length, CONTROL.data + 2);
      memory.writeInt32LE(IPPROTO_UDP, control + CONTROL.level);
      memory.writeInt32LE(UDP_SEGMENT, control + CONTROL.type);
      memory.writeUInt16LE(size, control + CONTROL.data);
      control += SEGMENT_CONTROL_BYTES;
    }
    this.#setWord(header + HEADER.nameLength, to ? NAME_BYTES : 0);
    this.#setWord(header + HEADER.controlLength, control - side - SIDE.control);
    return this.libc.sendmsg(fd, this.#address + header, 0) < 0 ? this.libc.lastError() : undefined;
  }

  /** Returns how many messages came, or -1 with the cause in `libc.lastError()`. */
  receive(fd: number, deliver: (datagram: Buffer, from: Route) => void): number {
    const count = this.libc.recvmmsg(fd, this.#address, MESSAGES_PER_CALL, 0, 0);
    for (let index = 0; index < count; index++) this.#unpack(index, deliver);
    return count;
  }

  #unpack(index: number, deliver: (datagram: Buffer, from: Route) => void): void {
    const memory = this.#memory;
    const [header, side] = [index * HEADER_BYTES, SIDES_AT + index * SIDE_BYTES];
    const length = memory.readUInt32LE(header + HEADER.length);
    const controlEnd = side + SIDE.control + memory.readUInt32LE(header + HEADER.controlLength);
    let size = length;
    let source = '';
    for (let at = side + SIDE.control; at < controlEnd; ) {
      const next = at + Math.ceil(memory.readUInt32LE(at + CONTROL.length) / 8) * 8;
      if (memory.readInt32LE(at + CONTROL.level) === IPPROTO_UDP) size = memory.readInt32LE(at + CONTROL.data);
      else source = memory.toString('latin1', at, next);
      at = next;
    }
    const nameEnd = side + SIDE.name + memory.readUInt32LE(header + HEADER.nameLength);
    const from = this.#routeOf(memory.toString('latin1', side + SIDE.name, nameEnd), source);
    this.#makeRoom(index);
    const end = index * PAYLOAD_BYTES + length;
    for (let at = end - length; at < end; at += size)
      deliver(this.#payloads.subarray(at, Math.min(at + size, end)), from);
  }

  #routeOf(name: string, source: string): Route {
    let route = this.#routes.get(name + source);
    if (route) return route;
    if (this.#routes.size >= MAX_KNOWN_ROUTES) this.#routes.clear();
    route = Route.from(this.libc, Buffer.from(name, 'latin1'), replyingFrom(Buffer.from(source, 'latin1')));
    this.#routes.set(name + source, route);
    return route;
  }

  /** The system leaves in these fields how much it used. */
  #makeRoom(index: number): void {
    this.#setWord(index * HEADER_BYTES + HEADER.nameLength, NAME_BYTES);
    this.#setWord(index * HEADER_BYTES + HEADER.controlLength, CONTROL_BYTES);
  }

  #setWord(at: number, value: number): void {
    this.#memory.writeUInt32LE(value >>> 0, at);
    this.#memory.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
  }
}

/** A received `pktinfo` without its interface, since the way back may lead through another. */
function replyingFrom(info: Buffer): Buffer {
  if (info.length === 0) return info;
  const interfaceAt = info.readInt32LE(CONTROL.level) === IPPROTO_IP ? CONTROL.data : CONTROL.data + 16;
  return info.fill(0, interfaceAt, interfaceAt + 4);
}
