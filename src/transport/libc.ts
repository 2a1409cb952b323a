// The only file that loads koffi: the system calls that Node does not offer. Everything works without them.
import { getSystemErrorName } from 'node:util';
import { isMainThread } from 'node:worker_threads';

/** Pointers are passed as numbers, which saves looking a buffer up on every call. */
const SIGNATURES = {
  socket: 'int socket(int domain, int type, int protocol)',
  bind: 'int bind(int fd, const void *address, uint32_t length)',
  connect: 'int connect(int fd, const void *address, uint32_t length)',
  getsockname: 'int getsockname(int fd, void *address, void *length)',
  setsockopt: 'int setsockopt(int fd, int level, int name, const void *value, uint32_t length)',
  sendmsg: 'int sendmsg(int fd, uintptr_t message, int flags)',
  recvmmsg: 'int recvmmsg(int fd, uintptr_t messages, uint32_t count, int flags, uintptr_t timeout)',
  close: 'int close(int fd)',
  inet_pton: 'int inet_pton(int family, const char *text, void *address)',
  inet_ntop: 'uintptr_t inet_ntop(int family, const void *address, void *text, uint32_t length)',
  prctl: 'int prctl(int option, unsigned long argument)',
} as const;

type SystemCall = (...values: (number | string | ArrayBufferView)[]) => number;

/**
 * Called outside Node's own callbacks, so that no promise settles after it: it should only schedule work. A status below
 * 0 is an error on the descriptor, after which the poll has to be started again.
 */
type Ready = (status: number) => void;

export interface Poll {
  start(events: { readable: boolean; writable: boolean }, ready: Ready): void;
  close(): void;
}

export type Libc = Readonly<Record<keyof typeof SIGNATURES, SystemCall>> & {
  /** Why the last call failed, such as `EAGAIN`. */
  lastError(): string;
  addressOf(bytes: Uint8Array): number;
  poll(fd: number, ready: Ready): Poll;
};

/** Its `poll` may change between versions, and a program that uses aether-client may have any of them. */
export const KOFFI_VERSION = '3.3.4';

/** The part of koffi that is used. */
interface Koffi {
  readonly version: string;
  load(path: null): { func(signature: string): SystemCall };
  errno(): number;
  address(bytes: Uint8Array): bigint;
  node: { poll(fd: number, ready: Ready): Poll };
}

let loading: Promise<Libc | undefined> | undefined;

/** Undefined but on 64-bit Linux with koffi installed, and in a worker, whose end would leave descriptors open. */
export function loadLibc(): Promise<Libc | undefined> {
  const fits = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch) && isMainThread;
  loading ??= fits ? bindLibc().catch(() => undefined) : Promise.resolve(undefined);
  return loading;
}

async function bindLibc(): Promise<Libc | undefined> {
  const koffi: Koffi = (await import('koffi' as string)).default;
  if (koffi.version !== KOFFI_VERSION) return undefined;
  const library = koffi.load(null);
  const calls = Object.entries(SIGNATURES).map(([name, signature]) => [name, library.func(signature)]);
  return {
    ...(Object.fromEntries(calls) as Record<keyof typeof SIGNATURES, SystemCall>),
    lastError: () => getSystemErrorName(-koffi.errno()),
    addressOf: (bytes) => Number(koffi.address(bytes)),
    poll: (fd, ready) => koffi.node.poll(fd, ready),
  };
}
