/// <reference lib="esnext.disposable" preserve="true" />
export { CapabilityError, type CapabilityFault, type Token, tokenId } from '../event/aether/tokens.js';
export type { Consensus, Disposition, TaskStatus, Verdict } from '../event/anp2/tasks.js';
export { type ErrorCode, RelayError } from '../event/errors.js';
export type { EventRecord } from '../event/record.js';
export type { Protocol, Tag } from '../event/rules.js';
export type { PublishStatus } from '../event/status.js';
export type { Transport } from '../transport/channel.js';
export { HandshakeError } from '../wire/client-link.js';
export type { Format } from '../wire/messages.js';
export type { GroupSummary } from '../wire/work.js';
export { type DatedDraft, postQuantumMessage } from './anp2.js';
export { authorization, type SignedRequest } from './authorization.js';
export {
  type Demand,
  delegate,
  type Grant,
  issue,
  verifyChain,
} from './capabilities.js';
export {
  type Connection,
  type ConnectOptions,
  connect,
  type SubscribeOptions,
} from './connection.js';
export type { Draft, LooseDraft } from './draft.js';
export {
  ConnectionError,
  MissingChunkError,
  NoRespondersError,
  PermanentError,
  RemoteError,
  TimeoutError,
  VerificationError,
} from './errors.js';
export type { EventFilter, Filters, LooseFilter } from './filters.js';
export { allStored } from './history.js';
export type { Content } from './input/content.js';
export { eventFromJson, type SignedEvent } from './input/events.js';
export type { Time } from './input/times.js';
export { Key } from './key.js';
export { OFFER_KIND, type Offer, offerDraft, readOffers } from './offers.js';
export type { Patience } from './patience.js';
export type { RelayStatus } from './pool/member.js';
export type { PoolSubscription } from './pool/merged.js';
export type { PoolOptions, PoolSubscribeOptions, PublishOptions, RelayAddress } from './pool/options.js';
export { Pool } from './pool/pool.js';
export { QuorumError, type Receipt, type RelayResult } from './pool/publication.js';
export type { QueryResult } from './query-result.js';
export { Counter, ObservedRemoveSet, Register } from './state/crdts.js';
export type { SharedOptions } from './state/replica.js';
export { type Removal, StateView, type ViewListener } from './state/view.js';
export type { Subscription } from './subscription.js';
export {
  type TaskAcceptance,
  type TaskJudgement,
  type TaskRequest,
  type TaskResult,
  taskDrafts,
} from './tasks/drafts.js';
export { acceptTask, cancelTask, deliverTask, judgeTask, payTask, postTask } from './tasks/steps.js';
export { readTask, type TaskState, watchTask } from './tasks/watch.js';
export type { RequestContext, RequestHandler } from './work/answer.js';
export type { RequestOptions } from './work/call.js';
export { type ConsumeOptions, type Consumer, consume, type JobContext, type JobHandler } from './work/consume.js';
export { deadJobs, discardJobs, listGroups, removeGroup, reviveJobs } from './work/groups.js';
export { type Attendee, Presence, type PresenceOptions } from './work/presence.js';
export { type Answers, type RequestManyOptions, request, requestMany } from './work/request.js';
export { requestStream } from './work/request-stream.js';
export { type ServeOptions, type Server, serve } from './work/serve.js';
