import type { Place, UdpSocket } from '../udp/socket.js';
import type { Connection } from './binding.js';
import {
  CONNECTION_ID_BYTES,
  DATAGRAM_BYTES,
  LOCAL_DATAGRAM_BYTES,
  LONG_HEADER_BIT,
  SAFE_DATAGRAM_BYTES,
} from './config.js';
import { DatagramSize } from './datagram-size.js';
import { Duplicates } from './duplicates.js';
import { Pacer } from './pacer.js';

/** About what a packet takes beside a stream's bytes. */
const OVERHEAD_BYTES = 50;
/** Where datagrams are laid end to end. It is no larger than one UDP message may be. */
const batch = Buffer.allocUnsafeSlow(48 * DATAGRAM_BYTES);
/** A packet's header and tag, but for its number, and the least payload: too little for a MAX_STREAM_DATA frame. */
const CRAMPED_BYTES = 1 + CONNECTION_ID_BYTES + 16 + 4;
const WINDOW_DOUBLINGS = 5;
/** Asking quiche about the path costs as much as a packet does, so it is done this often, or sooner after a burst. */
const [SAMPLE_MS, BUSY_SAMPLE_MS, BURST_BYTES] = [100, 5, 4 * DATAGRAM_BYTES];
const slotsBySize = new Map<number, Buffer[]>();

function slotsOf(size: number): Buffer[] {
  let slots = slotsBySize.get(size);
  if (!slots) {
    slots = Array.from({ length: batch.length / size }, (_, index) => batch.subarray(index * size, (index + 1) * size));
    slotsBySize.set(size, slots);
  }
  return slots;
}

export interface SenderOptions {
  /** As this end offers them. */
  readonly datagramBytes: number;
  readonly duplicates: boolean;
}

/** The sending half of a connection: how fast, in what size of datagram, and whether twice. */
export class Sender {
  readonly duplicates = new Duplicates();
  readonly #pacer = new Pacer();
  readonly #size = new DatagramSize();
  /** From the end of the handshake, which proves the peer's address. */
  #proven = false;
  #sampledAt = -Infinity;
  #sentSinceSample = 0;
  #packets = 0;
  /** Since the last flush: what the pacer has already been paid, and whether any of it was urgent. */
  #offered = 0;
  #urgent = false;
  #heldBack = false;
  #probing = false;

  constructor(
    private readonly quic: Connection,
    private readonly socket: UdpSocket,
    private readonly options: SenderOptions,
  ) {}

  get roundTripMs(): number {
    return this.#pacer.roundTripMs;
  }

  /** When to offer again what the pacer has held back since this was last asked. */
  takeDueAt(): number {
    const dueAt = this.#heldBack ? this.#pacer.dueAt : Infinity;
    this.#heldBack = false;
    return dueAt;
  }

  establish(peerMaxDatagramBytes: number): void {
    this.#proven = true;
    const local = [this.options.datagramBytes, peerMaxDatagramBytes].every((bytes) => bytes === LOCAL_DATAGRAM_BYTES);
    this.#size.prefer(local ? LOCAL_DATAGRAM_BYTES : Math.min(DATAGRAM_BYTES, peerMaxDatagramBytes));
  }

  /** Acknowledgements have come, so quiche may know more of the path. */
  observe(now: number): void {
    if (now - this.#sampledAt < (this.#sentSinceSample < BURST_BYTES ? SAMPLE_MS : BUSY_SAMPLE_MS)) return;
    [this.#sampledAt, this.#sentSinceSample] = [now, 0];
    const [path] = this.quic.pathStats();
    if (!path) return;
    this.#packets = path.sent;
    this.#pacer.observe(now, path);
    this.#size.observe(now, path.lostBytes);
    this.duplicates.countLost(path.lost, now);
  }

  /** What goes next is a second try, and keeps to the safe size in case that was the trouble. */
  timedOut(): void {
    this.#probing = true;
  }

  /**
   * Called after reading a burst. quiche renews a stream's first window with one of 32 KB, and doubles that only
   * while no loss holds the stream up. But it also doubles it for each packet in which the renewal finds no room.
   */
  widenWindows(to: Place): void {
    const cramped = batch.subarray(0, CRAMPED_BYTES + (this.#packets < 2 ** 16 ? 2 : 4));
    for (let doubling = 0; doubling < WINDOW_DOUBLINGS; doubling++) {
      const length = this.quic.send(cramped)?.[0];
      if (length) this.socket.send(cramped.subarray(0, length), length, to);
    }
  }

  /** Returns how many of the bytes quiche took. */
  offer(streamId: number, bytes: Uint8Array, urgent: boolean): number {
    const payload = this.#size.bytes - OVERHEAD_BYTES;
    const allowed = Math.ceil(this.#pacer.allowance() / this.#size.bytes) * payload;
    const part = bytes.length > allowed ? bytes.subarray(0, Math.max(allowed, 0)) : bytes;
    const taken = part.length > 0 ? (this.quic.streamSend(streamId, part, false) ?? 0) : 0;
    // Where quiche takes less, it is an acknowledgement that must be waited for.
    this.#heldBack ||= taken === part.length && taken < bytes.length;
    this.#pacer.spend(taken);
    this.#offered += taken;
    this.#urgent ||= urgent;
    return taken;
  }

  /** Sends all that quiche has ready. Throws if quiche fails. */
  flush(to: Place): void {
    const size = this.#probing ? SAFE_DATAGRAM_BYTES : this.#size.bytes;
    const slots = slotsOf(size);
    let [count, total] = [0, 0];
    for (let length = size; length > 0; ) {
      length = this.quic.send(slots[count] as Buffer)?.[0] ?? 0;
      total += length;
      this.#size.sent(length);
      // Only the last datagram of a batch may be shorter.
      if (length === size && count + 1 < slots.length) count++;
      else {
        if (count + length > 0) this.#send(batch.subarray(0, count * size + length), size, to);
        count = 0;
      }
    }
    this.#pacer.spend(total - this.#offered);
    this.#sentSinceSample += total;
    this.#offered = 0;
    this.#urgent = this.#probing = false;
  }

  #send(datagrams: Buffer, size: number, to: Place): void {
    if (!this.socket.send(datagrams, size, to)) this.#size.shrink(performance.now());
    const eligible = this.options.duplicates && this.#proven && ((datagrams[0] as number) & LONG_HEADER_BIT) === 0;
    if (eligible && this.#pacer.hasRoom && this.duplicates.grant(datagrams.length, this.#urgent, performance.now())) {
      this.socket.send(datagrams, size, to);
    }
  }
}
