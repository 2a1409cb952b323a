export { type ErrorCode, RelayError } from '../event/errors.js';
export { eventFromJson } from '../event/json/parse.js';
export type { EventRecord } from '../event/record.js';
export type { Protocol, Tag } from '../event/rules.js';
export type { PublishStatus } from '../event/status.js';
export type { Transport } from '../transport/channel.js';
export { HandshakeError } from '../wire/client-link.js';
export type { Format } from '../wire/messages.js';
export { type DatedDraft, postQuantumMessage } from './anp2.js';
export { authorization, type SignedRequest } from './authorization.js';
export {
  CapabilityError,
  type CapabilityFault,
  type Demand,
  delegate,
  type Grant,
  issue,
  type Token,
  tokenId,
  verifyChain,
} from './capabilities.js';
export {
  type Connection,
  type ConnectOptions,
  connect,
  type EventFilter,
  type SubscribeOptions,
} from './connection.js';
export type { Draft } from './draft.js';
export { ConnectionError, TimeoutError, VerificationError } from './errors.js';
export { allStored } from './history.js';
export { Key } from './key.js';
export { OFFER_KIND, type Offer, offerDraft, readOffers } from './offers.js';
export type { Patience } from './patience.js';
export type { RelayStatus } from './pool/member.js';
export type { PoolSubscription } from './pool/merged.js';
export {
  Pool,
  type PoolOptions,
  type PoolSubscribeOptions,
  type PublishOptions,
  type RelayAddress,
} from './pool/pool.js';
export { QuorumError, type Receipt, type RelayResult } from './pool/publication.js';
export {
  RemoteError,
  type RequestHandler,
  type RequestOptions,
  request,
  type ServeOptions,
  serve,
} from './requests.js';
export { Counter, ObservedRemoveSet, Register } from './state/crdts.js';
export type { SharedOptions } from './state/replica.js';
export { StateView } from './state/view.js';
export type { Subscription } from './subscription.js';
