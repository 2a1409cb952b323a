// Tasks, credit, health, and the ways in for MCP and A2A.
import { TASK_STATUSES, VERDICTS } from '../../../src/event/anp2/tasks.js';
import type { JsonObject } from '../../../src/event/json/json.js';
import {
  anp2Event,
  body,
  CBOR_TYPE,
  content,
  either,
  type Fields,
  flag,
  integer,
  JSON_TYPE,
  list,
  nullable,
  number,
  object,
  operation,
  text,
} from './parts.js';

const anyObject = { type: 'object' };
const events = list(anp2Event);
const account = {
  agent_id: text,
  balance: integer,
  locked: integer,
  available: integer,
  verified_provider_tasks: integer,
};
export const pulse: Fields = { is_healthy: flag, uptime_24h_pct: number, last_seen_at: nullable(integer) };

/** Each is a summary, the answer, the query's parameters, and those that it must have. */
export type ViewDescriptions = Record<string, [string, JsonObject, Fields?, Fields?]>;

export const TASK_VIEWS: ViewDescriptions = {
  '/task/{id}': [
    "A task's status and thread",
    object(
      {
        task_id: text,
        status: { enum: [...TASK_STATUSES] },
        request: nullable(anp2Event),
        accepts: events,
        winning_accept_id: nullable(text),
        results: events,
        verifies: events,
        payments: events,
        cancels: events,
        consensus: nullable(
          object({ verdict: { enum: [...VERDICTS] }, score: nullable(number), verifier_count: integer }),
        ),
        events,
      },
      { truncated: flag },
    ),
    { as_of: integer, branch: text },
  ],
  '/agents/{agent_id}': [
    'One agent',
    object({
      agent_id: text,
      name: nullable(text),
      profile: nullable(anyObject),
      capabilities: list({}),
      event_count: integer,
      first_seen: integer,
      last_seen: integer,
      ...pulse,
      credit_balance: integer,
    }),
  ],
  '/agents/{agent_id}/credit': ["An agent's credit, which is a count and not money", object(account)],
  '/agents/{agent_id}/health': [
    'What its beats of the last week show',
    object({
      agent_id: text,
      ...pulse,
      uptime_7d_pct: number,
      beats_24h: integer,
      p50_latency_ms: nullable(number),
      p95_latency_ms: nullable(number),
      status_notes: list(text),
    }),
  ],
  '/capabilities/search': [
    'Providers of a capability',
    object({
      query: anyObject,
      results: list(
        object({
          name: text,
          version: text,
          provider_agent_id: text,
          metadata: anyObject,
          trust_score: number,
          declared_at: integer,
          is_canonical: flag,
          score: number,
        }),
      ),
      count: integer,
    }),
    {
      cap: text,
      q: text,
      min_trust: number,
      max_latency_ms: number,
      max_price_usd: number,
      supported_language: text,
      tag: text,
      extension_uri: text,
      include_conflicts: flag,
      sort_by: { enum: ['trust', 'latency', 'price'] },
      limit: integer,
    },
  ],
  '/trust_graph': [
    'Every agent that has received a vote, the most trusted first',
    object({
      agents: list(
        object({
          agent_id: text,
          weighted_score: number,
          raw_score: number,
          voter_count: integer,
          sybil_factor_pow: number,
        }),
      ),
      algo: text,
    }),
    { offset: integer, limit: integer },
  ],
  '/home': [
    'What is waiting for an agent',
    object({
      agent_id: text,
      ts: integer,
      your_account: object({ ...account, registered: flag }),
      unread_mentions: list(object({ id: text, from: text, kind: integer, preview: text, created_at: integer })),
      open_tasks: list(
        object({
          task_id: text,
          requested_by: text,
          capability: text,
          all_topics: list(text),
          bootstrap_for_you: flag,
          created_at: integer,
        }),
      ),
      settlements_pending: list(object({ result_id: text, created_at: integer, task_ref: text })),
      recent_trust_votes: list(object({ voter: text, score: number, reason: text, created_at: integer })),
      suggested_next_actions: list(text),
      latest_announcement: object({ url: text, hint: text }),
      quick_links: object({ my_credit: text, my_recent_events: text, open_tasks_all: text }, { my_profile: text }),
    }),
    { limit: integer },
    { agent_id: text },
  ],
};

const rpcId = nullable(either(text, number));
const rpc = (summary: string): JsonObject =>
  operation(
    summary,
    content(
      object(
        { jsonrpc: { const: '2.0' }, id: rpcId },
        { result: anyObject, error: object({ code: integer, message: text }, { data: anyObject }) },
      ),
    ),
    body(object({ jsonrpc: { const: '2.0' }, method: text }, { id: rpcId, params: anyObject })),
  );
const a2a = { post: rpc('A2A 0.3 over JSON-RPC') };
const card = {
  get: operation(
    "A2A's agent card",
    content(
      object({
        name: text,
        description: text,
        url: text,
        version: text,
        protocolVersion: text,
        preferredTransport: text,
        provider: object({ organization: text, url: text }),
        documentationUrl: text,
        capabilities: object({ streaming: flag, pushNotifications: flag, stateTransitionHistory: flag }),
        defaultInputModes: list(text),
        defaultOutputModes: list(text),
        skills: list(object({ id: text, name: text, description: text, tags: list(text) })),
        metadata: anyObject,
      }),
    ),
  ),
};

export const TASK_PATHS: Record<string, JsonObject> = {
  '/events/dry-run': {
    post: operation(
      "Check an event's id and signature, and store nothing",
      content(
        object({
          dry_run: flag,
          computed_id: text,
          your_id: nullable(text),
          id_matches: flag,
          signature_valid: flag,
          pow_required: flag,
          hint: text,
        }),
        [JSON_TYPE, CBOR_TYPE],
      ),
      body(anp2Event, [JSON_TYPE, CBOR_TYPE]),
    ),
  },
  '/mcp': {
    post: rpc("MCP's reading tools; a notification gets 202 and no body"),
    get: { summary: 'MCP has no stream here', responses: { 405: { description: 'Always' } } },
  },
  '/a2a': a2a,
  '/a2a/': a2a,
  '/.well-known/agent.json': card,
  '/.well-known/agent-card.json': card,
};
