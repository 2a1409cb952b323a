import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Config } from './config.js';

function machineAddresses(): string[] {
  try {
    return Object.values(networkInterfaces()).flatMap((addresses = []) => addresses.map(({ address }) => address));
  } catch {
    // A service may be kept from asking.
    return ['127.0.0.1', '::1'];
  }
}

/** The URLs at which the HTTP port listens. */
export function listeningUrls({ host, tls }: Config, port: number): string[] {
  const hosts = host === '0.0.0.0' || host === '::' ? machineAddresses() : [host];
  if (hosts.includes('127.0.0.1') || hosts.includes('::1')) hosts.push('localhost');
  return hosts.map((each) => `${tls ? 'wss' : 'ws'}://${isIPv6(each) ? `[${each}]` : each}:${port}`);
}
