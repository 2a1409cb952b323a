import { type ChildProcess, spawn } from 'node:child_process';
import { isIP, type Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { isHex } from '../../../event/bytes/bytes.js';
import { messageOf } from '../../../event/errors.js';
import { settleChannels } from '../../base-channel.js';
import type { Certificate } from '../../certificate.js';
import type { Channel } from '../../channel.js';
import { QuicUnavailableError } from '../binding.js';
import { CONNECTION_ID_BYTES, MAX_STREAMS } from '../config.js';
import type { ConnectionAddress } from '../server.js';
import { PipedChannel, type PipeEnd } from './channel.js';
import { PIPE_FD, SIGNAL, SignalWriter, type Start, type Started, signalReader, WINDOW_BYTES } from './pipe.js';
import { type Ailment, Watchdog, type WatchdogLimits } from './watchdog.js';

const MAIN = fileURLToPath(new URL('./main.js', import.meta.url));
/** The relay's own variables may hold passwords. These may be needed to run Node at all. */
const PASSED_VARIABLES = ['LD_LIBRARY_PATH', 'DYLD_LIBRARY_PATH', 'ELECTRON_RUN_AS_NODE'];
/** Past this in the socket, bytes wait in their channels, where they count against the relay's limits. */
const MAX_PIPED_BYTES = 4 * 1024 * 1024;
const LAST_WORDS_LENGTH = 1000;
/** Longer than a closing stream's grace. */
const STOP_MS = 12_000;

/** How a child ended. `orphans` are the connections that it had. */
export interface Death {
  readonly reason: Ailment | 'exited' | 'misbehaved';
  readonly detail: string;
  readonly orphans: readonly ConnectionAddress[];
}

/** One life of the QUIC process, as the relay sees it. Nothing that it sends is trusted. */
export class QuicChild implements PipeEnd {
  readonly signals: SignalWriter;
  /** Rejects if it cannot listen. */
  readonly listening: Promise<Extract<Started, { port: number }>>;
  /** Resolves once the process is gone, and with it the port. */
  readonly ended: Promise<Death>;
  readonly watchdog: Watchdog;
  readonly #process: ChildProcess;
  readonly #pipe: Socket;
  readonly #channels = new Map<number, PipedChannel>();
  readonly #waitingForRoom = new Set<PipedChannel>();
  #onStarted = (_result: Started): void => {};
  #onCertificate = (_fault: string): void => {};
  #verdict: Omit<Death, 'orphans'> | undefined;

  /** Throws if no process can be made. */
  constructor(
    private readonly start: Start,
    limits: WatchdogLimits,
    private readonly onChannel: (channel: Channel) => void,
  ) {
    const env = Object.fromEntries(PASSED_VARIABLES.map((name) => [name, process.env[name]]));
    const child = spawn(process.execPath, ['--expose-gc', MAIN], { env, stdio: ['ignore', 'ignore', 'pipe', 'pipe'] });
    child.on('error', () => {});
    if (child.pid === undefined) throw new Error('the system cannot start the QUIC process');
    this.#process = child;
    this.#pipe = child.stdio[PIPE_FD] as Socket;
    this.signals = new SignalWriter(this.#pipe);
    this.watchdog = new Watchdog(child.pid, limits, (reason, detail) => this.#kill(reason, detail));
    this.ended = this.#whenEnded();
    this.listening = new Promise((resolve, reject) => {
      this.#onStarted = (result) => {
        this.#onStarted = () => {};
        if ('port' in result) return resolve({ port: Number(result.port), offloads: result.offloads === true });
        const { name, message, code } = result.failure;
        reject(
          name === 'QuicUnavailableError'
            ? new QuicUnavailableError(message)
            : Object.assign(new Error(message), { code }),
        );
        this.#kill('exited', message);
      };
      void this.ended.then(({ detail }) => reject(new Error(`the QUIC process did not start: ${detail}`)));
    });
    this.#listen();
    this.signals.send(SIGNAL.start, 0, JSON.stringify(start));
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  hasRoomFor(channel: PipedChannel): boolean {
    if (this.#pipe.writableLength < MAX_PIPED_BYTES) return true;
    this.#waitingForRoom.add(channel);
    return false;
  }

  /** One call at a time. */
  async useCertificate(certificate: Certificate): Promise<void> {
    const answer = new Promise<string>((resolve) => {
      this.#onCertificate = resolve;
    });
    this.signals.send(SIGNAL.certificate, 0, JSON.stringify(certificate));
    const fault = await Promise.race([answer, this.ended.then(({ detail }) => `the QUIC process ended: ${detail}`)]);
    if (fault) throw new Error(fault);
  }

  /** Lets the channels that are closing finish. */
  async stop(): Promise<void> {
    const cutOff = setTimeout(() => this.#kill('hung', 'it did not stop'), STOP_MS);
    await settleChannels(this.#channels.values());
    this.signals.send(SIGNAL.stop);
    await this.ended;
    clearTimeout(cutOff);
  }

  #listen(): void {
    const read = signalReader(2 * WINDOW_BYTES, (signal, id, payload) => this.#receive(signal, id, payload));
    this.#pipe.on('data', (chunk) => {
      this.watchdog.heard();
      try {
        if (!this.#verdict) read(chunk);
      } catch (error) {
        this.#kill('misbehaved', messageOf(error));
      }
    });
    this.#pipe.on('drain', () => {
      const waiting = [...this.#waitingForRoom];
      this.#waitingForRoom.clear();
      for (const channel of waiting) channel.pump();
    });
    // The process's end follows, or else the watchdog finds it silent.
    this.#pipe.on('error', () => {});
  }

  #receive(signal: number, id: number, payload: Buffer): void {
    if (signal === SIGNAL.alive) this.watchdog.reported(Number(payload.toString()));
    else if (signal === SIGNAL.started) this.#onStarted(JSON.parse(payload.toString()));
    else if (signal === SIGNAL.certificate) this.#onCertificate(payload.toString());
    else if (signal === SIGNAL.open) this.#open(id, JSON.parse(payload.toString()));
    // A stream that the relay has just closed may still be spoken of.
    else this.#channels.get(id)?.receive(signal, payload);
  }

  #open(id: number, { host, port, id: connectionId }: ConnectionAddress): void {
    const isAddress =
      typeof host === 'string' &&
      isIP(host) !== 0 &&
      port === (port & 0xffff) &&
      isHex(connectionId, CONNECTION_ID_BYTES);
    const fits = this.#channels.size < this.start.options.maxConnections * MAX_STREAMS;
    if (!isAddress || !fits || this.#channels.has(id)) throw new Error('it opened a stream that cannot be');
    const channel = new PipedChannel(this, id, { host, port, id: connectionId });
    this.#channels.set(id, channel);
    void channel.finished.then(() => this.#channels.delete(id));
    this.onChannel(channel);
  }

  #kill(reason: Death['reason'], detail: string): void {
    this.#verdict ??= { reason, detail };
    this.#process.kill('SIGKILL');
  }

  async #whenEnded(): Promise<Death> {
    const child = this.#process;
    let lastWords = '';
    child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      lastWords = (lastWords + text).slice(-LAST_WORDS_LENGTH);
    });
    const how = await new Promise<string>((resolve) => {
      child.once('close', (code, signal) => resolve(signal ? `it was ended by ${signal}` : `it exited with ${code}`));
    });
    this.watchdog.stop();
    const channels = [...this.#channels.values()];
    const orphans = new Map(channels.map(({ connection }) => [connection.id, connection]));
    for (const channel of channels) channel.destroy(new Error('the QUIC process ended'));
    const { reason, detail } = this.#verdict ?? { reason: 'exited', detail: `${how} ${lastWords}`.trim() };
    return { reason, detail, orphans: [...orphans.values()] };
  }
}
