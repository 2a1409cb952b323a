// The fields for sharing work, in JSON.
import { isHex } from '../event/bytes/bytes.js';
import { isObject, type JsonObject } from '../event/json/json.js';
import { maybeFlag, maybeNumber, maybeText, oneOf, text } from './json-fields.js';
import { invalidMessage } from './messages.js';
import {
  GROUP_ACTIONS,
  type GroupOrder,
  type GroupReport,
  type GroupSummary,
  type GroupTerms,
  OUTCOMES,
  type Settlement,
} from './work.js';

export function termsJson(terms: GroupTerms | undefined): JsonObject {
  if (!terms) return {};
  const { name, chain, durable, maxPending, ackWaitMs, maxAttempts } = terms;
  return { group: name, chain, durable, max_pending: maxPending, ack_wait_ms: ackWaitMs, max_attempts: maxAttempts };
}

export function readTerms(json: JsonObject): GroupTerms | undefined {
  const name = maybeText(json, 'group');
  const terms = {
    chain: json.chain ?? undefined,
    durable: maybeFlag(json, 'durable') || undefined,
    maxPending: maybeNumber(json, 'max_pending'),
    ackWaitMs: maybeNumber(json, 'ack_wait_ms'),
    maxAttempts: maybeNumber(json, 'max_attempts'),
  };
  if (name !== undefined) return { name, ...terms };
  if (Object.values(terms).every((value) => value === undefined)) return undefined;
  throw invalidMessage('chain, durable, max_pending, ack_wait_ms and max_attempts need a group');
}

function idOf(value: unknown, name: string): string {
  const id = typeof value === 'string' ? value.toLowerCase() : undefined;
  if (!isHex(id, 32)) throw invalidMessage(`${name} must be 64 hex characters`);
  return id;
}

export function readSettlement(json: JsonObject): Settlement {
  return {
    eventId: idOf(json.event_id, 'event_id'),
    outcome: oneOf(json, 'outcome', OUTCOMES),
    delayMs: maybeNumber(json, 'delay_ms'),
  };
}

export function orderJson({ action, name, eventIds, after }: GroupOrder): JsonObject {
  return { action, group: name, event_ids: eventIds, after };
}

export function readOrder(json: JsonObject): GroupOrder {
  const ids = json.event_ids ?? undefined;
  if (ids !== undefined && !Array.isArray(ids)) throw invalidMessage('event_ids must be a list');
  // Passed over, it would turn an order about one event into one about them all.
  if ((json.event_id ?? json.ids) !== undefined) throw invalidMessage('name the events in event_ids');
  return {
    action: oneOf(json, 'action', GROUP_ACTIONS),
    name: maybeText(json, 'group'),
    eventIds: ids?.map((id) => idOf(id, 'each of event_ids')),
    after: maybeText(json, 'after'),
  };
}

export function summaryJson({
  owner,
  name,
  members,
  backlog,
  backlogIsPartial,
  held,
  waiting,
  dead,
}: GroupSummary): JsonObject {
  return { owner, name, members, backlog, backlog_is_partial: backlogIsPartial, held, waiting, dead };
}

export function reportJson({ groups, count, next }: GroupReport): JsonObject {
  return { groups: groups.map(summaryJson), count, next };
}

export function readReport(json: JsonObject): GroupReport {
  if (!Array.isArray(json.groups) || !json.groups.every(isObject))
    throw invalidMessage('groups must be a list of objects');
  const groups = json.groups.map((group): GroupSummary => {
    const count = (name: string): number => maybeNumber(group, name) ?? 0;
    return {
      owner: text(group, 'owner'),
      name: text(group, 'name'),
      members: count('members'),
      backlog: count('backlog'),
      backlogIsPartial: group.backlog_is_partial === true,
      held: count('held'),
      waiting: count('waiting'),
      dead: count('dead'),
    };
  });
  return { groups, count: maybeNumber(json, 'count') ?? 0, next: maybeText(json, 'next') };
}
