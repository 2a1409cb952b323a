// PostgreSQL and NATS as Debian's packages have them, on loopback and in folders of their own.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

export interface Server {
  readonly url: string;
  readonly pid: number;
  /** Comes back on the same port, with what it had on disk. */
  start(): Promise<void>;
  stop(signal: NodeJS.Signals): Promise<void>;
  /** Stops it for good, and removes its files. */
  close(): Promise<void>;
}

const DEBIAN_POSTGRES = '/usr/lib/postgresql';

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function withPath(...folders: string[]): NodeJS.ProcessEnv {
  return { ...process.env, LC_ALL: 'C', PATH: [...folders, process.env.PATH].join(':') };
}

async function serverOf(
  url: string,
  launch: () => ChildProcess,
  ready: string,
  cleanUp = (): void => {},
): Promise<Server> {
  let child: ChildProcess;
  const stop = async (signal: NodeJS.Signals): Promise<void> => {
    if (child.kill(signal)) await once(child, 'close');
  };
  const start = (): Promise<void> =>
    new Promise((resolve, reject) => {
      let last = '';
      child = launch()
        .on('error', reject)
        .on('close', () => reject(new Error(`${url} did not start: ${last}`)));
      createInterface(child.stderr as NodeJS.ReadableStream).on('line', (line) => {
        last = line;
        if (line.includes(ready)) resolve();
      });
    });
  await start();
  return {
    url,
    get pid(): number {
      return child.pid as number;
    },
    start,
    stop,
    close: () => stop('SIGINT').then(cleanUp),
  };
}

/** PostgreSQL will not run as root, so root's runs as the package's user. */
export async function startPostgres(): Promise<Server> {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort().reverse() : [];
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'aether-postgres-')), await freePort()];
  const [uid, gid] =
    process.getuid?.() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres']))) : [];
  if (uid !== undefined && gid !== undefined) chownSync(folder, uid, gid);
  const options = {
    uid,
    gid,
    cwd: folder,
    env: withPath(...versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin'))),
  };
  execFileSync('initdb', ['-D', folder, '-U', 'aether', '--auth=trust', '--no-sync'], options);
  const words = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', ''];
  const launch = (): ChildProcess => spawn('postgres', words, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  return serverOf(`postgres://aether@127.0.0.1:${port}/postgres`, launch, 'ready to accept connections', () =>
    rmSync(folder, { recursive: true }),
  );
}

export async function startNats(...flags: string[]): Promise<Server> {
  const port = await freePort();
  const launch = (): ChildProcess =>
    spawn('nats-server', ['-a', '127.0.0.1', '-p', String(port), ...flags], {
      env: withPath('/usr/sbin'),
      stdio: ['ignore', 'ignore', 'pipe'],
    });
  return serverOf(`nats://127.0.0.1:${port}`, launch, 'Server is ready');
}
