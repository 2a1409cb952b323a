import type { Certificate } from '../certificate.js';
import type { Config, Quiche } from './binding.js';

const ALPN = 'aether/1';
export const CONNECTION_ID_BYTES = 20;
export const LONG_HEADER_BIT = 0x80;
/** Every path that carries QUIC takes this (RFC 9000, section 14). */
export const SAFE_DATAGRAM_BYTES = 1200;
/** Fits nearly every path. */
export const DATAGRAM_BYTES = 1350;
/**
 * Between two programs on one machine there is no path to fit, and a datagram costs the same whatever its size. An end
 * that sees a loopback address offers exactly this size, and it is used if both do: a proxy may hide a distant peer.
 */
export const LOCAL_DATAGRAM_BYTES: number = process.platform === 'linux' ? 16_001 : 8001;
/**
 * What quiche is told in place of the usual size, which the buffers that it is given then set. Its BBR falls to a window
 * of four datagrams every ten seconds and after some losses, and four of the real size are too few for a steady stream of
 * small events on a long path. More than this would make the send times that it records too coarse.
 */
const NOMINAL_DATAGRAM_BYTES = 2 * DATAGRAM_BYTES;
export const IDLE_TIMEOUT_MS = 30_000;
/** A lone packet's acknowledgement waits this long for an answer to share a datagram with (RFC 9000, section 13.2.1). */
export const ACK_DELAY_MS = 5;
export const MAX_STREAMS = 16;
/** What a peer may send of a stream that is not being read: at first, and once it has been busy. */
const [STREAM_WINDOW_BYTES, MAX_STREAM_WINDOW_BYTES] = [1024 * 1024, 2 * 1024 * 1024];
/** Never reached, so that a paused stream cannot stall its neighbours. The streams' own windows bound the memory. */
const CONNECTION_WINDOW_BYTES = 2 ** 52;

/** What either end may switch off. */
export interface Tuning {
  /** Small datagrams go twice where the path loses packets, and on an urgent stream. */
  readonly duplicates?: boolean | undefined;
  /** The system sends and receives many datagrams in one call, where it can. */
  readonly offload?: boolean | undefined;
}

export function isLoopback(address: string): boolean {
  return address === '::1' || /^(::ffff:)?127\./.test(address);
}

/** A server's settings when given a certificate, else a client's. Neither checks the peer's: Noise authenticates. */
export function createConfig(quiche: Quiche, datagramBytes: number, certificate?: Certificate): Config {
  const config = quiche.Config.withBoringSslCtx(
    false,
    false,
    null,
    certificate && [Buffer.from(certificate.keyPem)],
    certificate && [Buffer.from(certificate.certPem)],
    // BoringSSL's default list leaves out Ed25519 and P-521, which an operator's certificate may use.
    'ecdsa_secp256r1_sha256:ecdsa_secp384r1_sha384:ecdsa_secp521r1_sha512:ed25519:rsa_pss_rsae_sha256',
  );
  config.setApplicationProtos([ALPN]);
  config.setMaxIdleTimeout(IDLE_TIMEOUT_MS);
  // With room for a late timer. The peer waits this much longer before it takes a last packet for lost.
  config.setMaxAckDelay(2 * ACK_DELAY_MS);
  config.setMaxRecvUdpPayloadSize(Math.max(datagramBytes, NOMINAL_DATAGRAM_BYTES));
  config.setMaxSendUdpPayloadSize(Math.max(datagramBytes, NOMINAL_DATAGRAM_BYTES));
  config.setInitialMaxData(CONNECTION_WINDOW_BYTES);
  config.setInitialMaxStreamDataBidiLocal(STREAM_WINDOW_BYTES);
  config.setInitialMaxStreamDataBidiRemote(STREAM_WINDOW_BYTES);
  config.setMaxStreamWindow(MAX_STREAM_WINDOW_BYTES);
  config.setInitialMaxStreamsBidi(certificate ? MAX_STREAMS : 0);
  config.setDisableActiveMigration(true);
  config.enableEarlyData();
  // The default, CUBIC, takes every lost packet for congestion.
  config.setCcAlgorithmName('bbr');
  // The binding does not show the times that quiche's own pacing would give.
  config.enablePacing(false);
  return config;
}
