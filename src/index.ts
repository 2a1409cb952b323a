export type { Config } from './server/config.js';
export { createRelay, type RunningRelay } from './server/create-relay.js';
