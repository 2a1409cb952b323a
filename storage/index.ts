// What a store of one's own is written against, and the built-in ones to wrap.
export { deletes, deletionTargets } from '../src/event/deletion.js';
export { type Filter, matches, matchesAny } from '../src/event/filter/filter.js';
export { EventRecord, newestFirst } from '../src/event/record.js';
export {
  type AppendResult,
  type CountPage,
  type CountRequest,
  comesAfter,
  type Durability,
  type LogPage,
  type LogRequest,
  type Position,
  type QueryPage,
  type QueryRequest,
  type Removal,
  type Store,
} from '../src/relay/store.js';
export { MemoryStore } from './memory/store.js';
export { openDiskStore } from './threaded/open.js';
