// Calls between processes, over a socket that only those who may enter a folder can reach.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { answerCall, type Call, type Caller, CallTable, type Methods } from '../relay/threads/calls.js';
import { FrameReader, framed } from '../transport/framing.js';

const SOCKET_NAME = 'control.sock';
/** A socket's address has room for 104 bytes on macOS, and a longer one is cut short without a word. */
const MAX_ADDRESS_BYTES = 100;
const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

async function withAddress<Result>(folder: string, use: (address: string) => Promise<Result>): Promise<Result> {
  const real = realpathSync(folder);
  if (process.platform === 'win32')
    return use(`\\\\.\\pipe\\aether-${createHash('sha256').update(real).digest('hex')}`);
  if (Buffer.byteLength(join(real, SOCKET_NAME)) <= MAX_ADDRESS_BYTES) return use(join(real, SOCKET_NAME));
  const shortcut = mkdtempSync(join(tmpdir(), 'aether-'));
  try {
    symlinkSync(real, join(shortcut, 'data'));
    return await use(join(shortcut, 'data', SOCKET_NAME));
  } finally {
    rmSync(shortcut, { recursive: true });
  }
}

/** Returns how to send. */
function exchange<Incoming>(socket: Socket, receive: (message: Incoming) => void): (message: unknown) => void {
  const frames = new FrameReader(MAX_MESSAGE_BYTES);
  socket.on('error', () => {});
  socket.on('data', (bytes) => {
    try {
      // Bytes in the message stay views of what it is read from, and the frame's own room is used again.
      frames.push(bytes, (frame) => receive(deserialize(Buffer.from(frame))));
    } catch {
      socket.destroy();
    }
  });
  return (message) => void socket.write(framed(serialize(message)));
}

/** The caller must hold the folder, since a socket that a killed process left is removed. Returns how to stop. */
export async function serveLocally(folder: string, open: (socket: Socket) => Methods): Promise<() => Promise<void>> {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    const methods = open(socket);
    const send = exchange(socket, (call: Call) => void answerCall(methods, call).then(send));
  });
  const path = join(folder, SOCKET_NAME);
  rmSync(path, { force: true });
  await withAddress(folder, (address) => once(server.listen(address), 'listening'));
  if (process.platform !== 'win32') chmodSync(path, 0o600);
  return async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
    rmSync(path, { force: true });
  };
}

export async function callLocally<Api extends Methods>(folder: string): Promise<Caller<Api> & { close(): void }> {
  const socket = await withAddress(folder, async (address) => {
    const opening = connect(address);
    await once(opening, 'connect');
    return opening;
  });
  const stopped = new Error('the relay has stopped');
  const calls: CallTable<Api> = new CallTable((call) => {
    if (socket.destroyed) throw stopped;
    send(call);
  });
  const send = exchange(socket, calls.settle);
  socket.on('close', () => calls.failAll(stopped));
  return { call: (name, argument) => calls.call(name, argument), close: () => socket.destroy() };
}
