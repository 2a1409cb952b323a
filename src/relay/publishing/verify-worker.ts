import { verifyProof } from '../../event/record.js';
import { PROOF_BYTES } from '../../event/record-layout.js';
import { serveCalls } from '../threads/thread.js';

const api = {
  /** Takes proofs laid end to end, and returns the positions of those that fail. */
  findForged(proofs: Uint8Array): number[] {
    const forged: number[] = [];
    for (let at = 0; at < proofs.length; at += PROOF_BYTES) if (!verifyProof(proofs, at)) forged.push(at / PROOF_BYTES);
    return forged;
  },
};

export type VerifyApi = typeof api;

serveCalls(api);
