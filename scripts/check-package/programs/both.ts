// Passes values between the two packages, which must both compile and run.
import * as small from 'aether-client';
import { createCarrier } from 'aether-relay/carriers';
import * as large from 'aether-relay/client';
import { EventRecord } from 'aether-relay/store';

/** Every export of each, with all the types that it takes and gives, passes for the other's. */
export const twins: [typeof large, typeof small] = [small, large];
export const signCarrier: (key: small.Key, draft: never) => unknown = createCarrier;

const key: large.Key = small.Key.generate();
const pool: small.Pool = new large.Pool([process.argv[2]], { key });
const filter: small.EventFilter = { authors: [key.pubkey], kinds: [7] } satisfies large.EventFilter;
await pool.publish(key.sign({ kind: 7, content: 'shared' }));
const [event]: small.EventRecord[] = await pool.query(filter);
const failure: large.TimeoutError = await small.request(pool, 'nobody', '').catch((error) => error);
console.log(event.text, key.sign({ kind: 7 }) instanceof EventRecord, failure instanceof large.NoRespondersError);
pool.close();
