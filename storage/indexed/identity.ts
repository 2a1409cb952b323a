import { randomBytes } from 'node:crypto';

/** Chosen when a store is made, and kept in it. */
export interface Identity {
  readonly id: string;
  readonly salt: number;
}

export function newIdentity(): Identity {
  return { id: randomBytes(4).toString('hex'), salt: randomBytes(6).readUIntBE(0, 6) };
}
