// The QUIC process. It is given a certificate and one secret, and sees nothing of the relay but streams of bytes.
import { closeSync, fstatSync, readdirSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { messageOf } from '../../../event/errors.js';
import { listenQuic, type QuicListener } from '../server.js';
import { Forwarder } from './forwarder.js';
import { dieWithParent } from './lifeline.js';
import { HEARTBEAT_MS, PIPE_FD, SIGNAL, SignalWriter, type Start, type Started, signalReader } from './pipe.js';

/** A service manager signals the relay and this process at once, and the relay still has its last answers to send. */
const TERMINATION_GRACE_MS = 1500;
/** Garbage is collected whenever the process has grown by this factor. */
const GROWTH = 1.25;
const READ_BYTES = 256 * 1024;

const forwarders = new Map<number, Forwarder>();
let lastId = 0;
let collectAtBytes = Infinity;
let listener: QuicListener | undefined;

/** LevelDB opens its files so that every child inherits them. Nothing else has one open when this is called. */
function closeInheritedFiles(): void {
  for (const fd of process.platform === 'win32' ? [] : readdirSync('/dev/fd').map(Number)) {
    try {
      if (fd > PIPE_FD && fstatSync(fd).isFile()) closeSync(fd);
    } catch {
      // That was the listing's own.
    }
  }
}

async function start({ options, orphans }: Start): Promise<Started> {
  await dieWithParent();
  try {
    const resetSecret = Buffer.from(options.resetSecret, 'hex');
    listener = await listenQuic({ ...options, resetSecret }, (stream, connection) => {
      do lastId = (lastId + 1) % 2 ** 32;
      while (forwarders.has(lastId));
      const id = lastId;
      signals.send(SIGNAL.open, id, JSON.stringify(connection));
      forwarders.set(id, new Forwarder(stream, id, signals));
      void stream.finished.then(() => forwarders.delete(id));
    });
  } catch (error) {
    const { name, message, code } = error as NodeJS.ErrnoException;
    return { failure: { name, message, code } };
  }
  for (const orphan of orphans) listener.reset(orphan);
  setInterval(beat, HEARTBEAT_MS);
  return { port: listener.port, offloads: listener.offloads };
}

/** quiche frees a closed connection only when its wrapper is collected, and the collector cannot see how much that is. */
function beat(): void {
  const resident = process.memoryUsage.rss();
  if (resident > collectAtBytes) globalThis.gc?.();
  collectAtBytes = resident > collectAtBytes ? resident * GROWTH : Math.min(collectAtBytes, resident * GROWTH);
  signals.send(SIGNAL.alive, 0, String(resident));
}

function useCertificate(json: string): void {
  try {
    listener?.useCertificate?.(JSON.parse(json));
    signals.send(SIGNAL.certificate);
  } catch (error) {
    signals.send(SIGNAL.certificate, 0, messageOf(error));
  }
}

async function stop(): Promise<void> {
  await listener?.close();
  process.exit();
}

closeInheritedFiles();
const read = signalReader(Infinity, (signal, id, payload) => {
  if (signal === SIGNAL.stop) void stop();
  else if (signal === SIGNAL.certificate) useCertificate(payload.toString());
  else if (signal !== SIGNAL.start) forwarders.get(id)?.receive(signal, payload);
  else
    void start(JSON.parse(payload.toString())).then((result) =>
      signals.send(SIGNAL.started, 0, JSON.stringify(result)),
    );
});
const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
const onread = { buffer, callback: (length: number): void => read(buffer.subarray(0, length)) };
const pipe = new Socket({ fd: PIPE_FD, onread } as SocketConstructorOpts);
const signals = new SignalWriter(pipe);
pipe.on('error', () => {}).on('close', () => process.exit());

// Ctrl-C reaches the whole group, and it is the relay that says when to stop.
process.on('SIGINT', () => {}).on('SIGHUP', () => {});
process.on('SIGTERM', () => setTimeout(() => process.kill(process.pid, 'SIGKILL'), TERMINATION_GRACE_MS));
