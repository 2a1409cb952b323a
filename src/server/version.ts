import { createRequire } from 'node:module';

export const VERSION: string = createRequire(import.meta.url)('aether-relay/package.json').version;
