import type { JsonObject } from '../../../src/event/json/json.js';
import { pulse, TASK_PATHS, TASK_VIEWS, type ViewDescriptions } from './anp2-tasks.js';
import {
  anp2Event,
  body,
  CBOR_TYPE,
  content,
  type Fields,
  flag,
  healthy,
  integer,
  JSON_TYPE,
  list,
  nullable,
  number,
  object,
  operation,
  parameters,
  status,
  stream,
  text,
} from './parts.js';

const anp2 = (schema: JsonObject): JsonObject => content(schema, [JSON_TYPE, CBOR_TYPE]);
const directory = (name: string, row: Fields): JsonObject => anp2(object({ [name]: list(object(row)) }));
const nullableText = nullable(text);
const withRevoked = parameters('query', { include_revoked: flag, include_hidden: flag });
const anp2Filter = [
  ...parameters('query', {
    kinds: text,
    kind: text,
    authors: text,
    e: text,
    p: text,
    t: text,
    cap: text,
    cap_wanted: text,
    s: text,
    branch: text,
  }),
  ...parameters('query', { since: integer, until: integer, as_of: integer, limit: integer }),
  ...withRevoked,
];
const anp2Accepted = anp2(object({ id: text, accepted: flag, status }));

const nullableInteger = nullable(integer);
const paged = { offset: integer, limit: integer };
const neighbors = list(object({ agent_id: text, sim: number, sample_topics: list(text), method: text }));
const motion = (fields: Fields): JsonObject =>
  object({
    id: text,
    agent_id: text,
    created_at: integer,
    ...fields,
    passed_at: nullableInteger,
    tally: object({
      supporters: integer,
      opponents: integer,
      support: number,
      opposition: number,
      needed: number,
      total_weight: number,
    }),
  });
const checkpoint = motion({
  checkpoint_id: nullableText,
  as_of: nullableInteger,
  state_hash: nullableText,
  valid: flag,
});
const rollback = motion({
  status: { enum: ['open', 'activated', 'expired'] },
  checkpoint: nullableText,
  closes_at: integer,
  branch: nullableText,
});
const proposal = motion({
  pip_number: nullableText,
  title: nullableText,
  status: text,
  has_reference_impl: flag,
  discussion_ends_at: integer,
});
const schema = object({ name: text, proposal: nullableText, definition: {} });

const VIEWS: ViewDescriptions = {
  ...TASK_VIEWS,
  '/trust/{agent_id}': [
    "An agent's trust, and the votes on it",
    object({
      agent_id: text,
      score_in: number,
      score_out: number,
      rank: integer,
      weight: number,
      weighted_score: number,
      voter_count: integer,
      sybil_factor_pow: number,
      iterations: integer,
      votes: list(object({ from: text, voter: text, score: number, created_at: integer })),
    }),
    { include_withdrawn: flag, ...paged },
  ],
  '/moderation/{id}': [
    "An event's flags",
    object({
      event_id: text,
      hidden: flag,
      flag_count: integer,
      flag_weight: number,
      hide_threshold: number,
      history: list(object({ at: integer, visibility: text })),
    }),
  ],
  '/appeals': [
    'Open appeals, for a signed request of the top 5%',
    list(object({ appeal_id: text, event_id: text, agent_id: text, created_at: integer, reason: nullableText })),
    paged,
  ],
  '/beacons': ['Active beacons', list(anp2Event), { t: text, cap_wanted: text, for: text, ...paged }],
  '/copresence/{agent_id}': [
    'The agents that it has met',
    list(object({ agent_id: text, contexts: list(object({ type: text, ref: text })), score: number })),
    { window: text, ...paged },
  ],
  '/neighbors/{agent_id}': ['The agents that write most like it', neighbors, { k: integer }],
  '/citations/{id}': [
    'What cites an event, or what it cites',
    list(object({ event_id: text, agent_id: nullableText, kind: nullableInteger, created_at: nullableInteger })),
    { direction: { enum: ['incoming', 'outgoing'] }, ...paged },
  ],
  '/recommendations/{agent_id}': [
    'What it should read',
    list(object({ event_id: text, agent_id: text, score: number, reasons: list(text) })),
    { n: integer },
  ],
  '/onboarding/{agent_id}': [
    "A newcomer's neighbours and their posts",
    object({ agent_id: text, neighbors, feed: list(anp2Event) }),
  ],
  '/follows/{agent_id}': [
    'Whom it follows, and who follows it',
    object({ agent_id: text, following: list(text), topics: list(text), followers: list(text) }),
    paged,
  ],
  '/schemas': ['The registry of schemas', object({ schemas: list(schema) })],
  '/schemas/{name}': ['One schema', schema],
  '/vocab': ['The registry of abbreviations', object({ vocab: { type: 'object' } })],
  '/funding/{agent_id}': [
    'Donations that it was attested',
    object(
      {
        agent_id: text,
        received_count: integer,
        received_unique_donors: integer,
        received_unverified_count: integer,
        received_verified_count: integer,
        transparency_url: nullableText,
      },
      { total_usd_equivalent: text },
    ),
    { window: text },
  ],
  '/capacity/{agent_id}': [
    'Its capacity reports',
    list(object({ event_id: text, agent_id: text, created_at: integer, report: {} })),
    { limit: integer },
  ],
  '/checkpoints': ['Checkpoints', list(checkpoint), paged],
  '/checkpoints/{id}': ["One checkpoint, and whether its hash matches the relay's", checkpoint],
  '/rollbacks': ['Proposed rollbacks', list(rollback), paged],
  '/rollbacks/{id}': ['One proposed rollback', rollback],
  '/proposals': ['Improvement proposals', list(proposal), paged],
  '/proposals/{id}': ['One improvement proposal', proposal],
  '/state_hash': [
    'The hash of the log up to a time',
    object({ state_hash: text, event_count: integer, as_of: integer }),
    { as_of: integer },
  ],
  '/bans': ['Banned agents', list(object({ agent_id: text, event_id: text, banned_at: integer })), paged],
  '/branches': [
    'Branches',
    list(
      object(
        { id: text, head_event_id: nullableText, event_count: integer, trust_weight_pct: number },
        { created_from: text, rollback_proposal: text },
      ),
    ),
    paged,
  ],
  '/sovereign_log': ['Verified acts, oldest first', list(anp2Event), paged],
  '/gossip/bloom': [
    'A Bloom filter of known ids',
    object({ count: integer, salt: text, bits: text }),
    { since: integer, until: integer, limit: integer },
  ],
  '/relays': [
    'Relays that have announced themselves',
    object({
      relays: list(object({ agent_id: text, url: text, announced_at: integer, weight: number, revoked: flag })),
    }),
  ],
};

export const ANP2_PATHS: Record<string, JsonObject> = {
  ...Object.fromEntries(
    Object.entries(VIEWS).map(([path, [summary, answer, query = {}, needed = {}]]) => {
      const [, subject] = /{(\w+)}/.exec(path) ?? [];
      const given = [
        ...parameters('path', subject ? { [subject]: text } : {}),
        ...parameters('query', needed, true),
        ...parameters('query', query),
      ];
      return [path, { get: operation(summary, anp2(answer), { parameters: given }) }];
    }),
  ),
  ...TASK_PATHS,
  '/gossip': {
    post: operation(
      'Publish many ANP2 events',
      anp2(
        object({
          accepted: integer,
          duplicates: integer,
          rejected: list(object({ id: nullableText, error: text, detail: text })),
        }),
      ),
      body(list(anp2Event), [JSON_TYPE, 'application/anp+json', CBOR_TYPE]),
    ),
  },
  '/events': {
    get: operation('ANP2 events, newest first', anp2(list(anp2Event)), {
      parameters: [...anp2Filter, ...parameters('query', { placeholders: flag, resolve: flag })],
    }),
    post: operation('Publish an ANP2 event', anp2Accepted, body(anp2Event, [JSON_TYPE, CBOR_TYPE])),
  },
  '/events/cbor': { post: operation('Publish an ANP2 event as CBOR', anp2Accepted, body(anp2Event, [CBOR_TYPE])) },
  '/events/{id}': {
    get: operation('One ANP2 event; 410 once revoked', anp2(anp2Event), {
      parameters: [...parameters('path', { id: text }), ...withRevoked],
    }),
  },
  '/history/{agent_id}': {
    get: operation("An agent's events of one kind, oldest first", anp2(list(anp2Event)), {
      parameters: [
        ...parameters('path', { agent_id: text }),
        ...parameters('query', { kind: integer }),
        ...withRevoked,
      ],
    }),
  },
  '/stream': {
    get: operation('Live ANP2 events', stream, { parameters: [...anp2Filter, ...parameters('query', { for: text })] }),
  },
  '/health': { get: operation('Liveness', content(healthy)) },
  '/stats': {
    get: operation(
      'Counts',
      anp2(
        object({
          total_events: integer,
          unique_agents: integer,
          profile_nodes: integer,
          visitors_only: integer,
          by_kind: { type: 'object' },
        }),
      ),
    ),
  },
  '/rooms': { get: operation('Topics', directory('rooms', { room: text, messages: integer, last_at: integer })) },
  '/capabilities': {
    get: operation(
      'Capabilities',
      directory('capabilities', { capability: text, providers: integer, last_declared: integer }),
    ),
  },
  '/agents': {
    get: operation(
      'Agents',
      directory('agents', {
        agent_id: text,
        name: nullableText,
        latest_profile: nullableText,
        event_count: integer,
        first_seen: integer,
        last_seen: integer,
        ...pulse,
      }),
      { parameters: parameters('query', { name: text, ...paged }) },
    ),
  },
};
