// The tables for sharing work.
import type { Builder, Offset } from 'flatbuffers';
import { encodeUtf8, fromHex, toHex } from '../event/bytes/platform.js';
import { parseJson } from '../event/json/json.js';
import type { EventRecord } from '../event/record.js';
import { PROTOCOLS } from '../event/rules.js';
import { present, readId } from './binary-fields.js';
import { listOf, splitIds, writeText } from './binary-filter.js';
import * as fb from './generated/aether.js';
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

/** What would wrap around in the table becomes a number that the relay refuses. */
function uint(value: number | undefined): number | null {
  return value === undefined ? null : value === value >>> 0 ? value : 2 ** 32 - 1;
}

export function writeTerms(builder: Builder, terms: GroupTerms): Offset {
  const [name, chain] = [writeText(builder, terms.name), writeText(builder, JSON.stringify(terms.chain))];
  const { durable = false, maxPending, ackWaitMs, maxAttempts } = terms;
  return fb.GroupTerms.createGroupTerms(
    builder,
    name,
    chain,
    durable,
    uint(maxPending),
    uint(ackWaitMs),
    uint(maxAttempts),
  );
}

export function readTerms(table: fb.GroupTerms): GroupTerms {
  const chain = table.chain();
  return {
    name: present(table.name(), "the group's name"),
    chain: chain === null ? undefined : parseJson(encodeUtf8(chain)),
    durable: table.durable() || undefined,
    maxPending: table.maxPending() ?? undefined,
    ackWaitMs: table.ackWaitMs() ?? undefined,
    maxAttempts: table.maxAttempts() ?? undefined,
  };
}

export function readSettlement(table: fb.Settle): Settlement {
  return {
    eventId: present(readId(table.eventIdArray()), 'an event_id of 32 bytes'),
    outcome: present(OUTCOMES[table.outcome()], 'a known outcome'),
    delayMs: table.delayMs() ?? undefined,
  };
}

export function writeWill(builder: Builder, event: EventRecord | null): Offset {
  const table = event && writeEventTable(builder, event);
  fb.Will.startWill(builder);
  if (table) fb.Will.addEvent(builder, table);
  return fb.Will.endWill(builder);
}

function writeEventTable(builder: Builder, event: EventRecord): Offset {
  const vector = (bytes: Uint8Array): Offset => builder.createByteVector(bytes);
  return fb.Event.createEvent(
    builder,
    PROTOCOLS.indexOf(event.protocol),
    vector(event.idBytes),
    vector(event.pubkeyBytes),
    BigInt(event.kind),
    event.createdAt,
    vector(event.packedTags),
    vector(event.content),
    vector(event.sigBytes),
  );
}

export function writeOrder(builder: Builder, subId: string, { action, name, eventIds, after }: GroupOrder): Offset {
  return fb.GroupOrder.createGroupOrder(
    builder,
    writeText(builder, subId),
    GROUP_ACTIONS.indexOf(action),
    writeText(builder, name),
    eventIds ? builder.createByteVector(fromHex(eventIds.join(''))) : 0,
    writeText(builder, after),
  );
}

export function readOrder(table: fb.GroupOrder): GroupOrder {
  const ids = table.eventIdsArray();
  if (ids && ids.length % 32 !== 0) throw invalidMessage('event_ids must hold ids of 32 bytes');
  return {
    action: present(GROUP_ACTIONS[table.action()], 'a known action'),
    name: table.group() ?? undefined,
    eventIds: ids ? splitIds(toHex(ids)) : undefined,
    after: table.after() ?? undefined,
  };
}

export function writeReport(builder: Builder, subId: string, { groups, count, next }: GroupReport): Offset {
  const summaries = groups.map(({ owner, name, members, backlog, backlogIsPartial, held, waiting, dead }) => {
    const [key, text] = [builder.createByteVector(fromHex(owner)), writeText(builder, name)];
    return fb.GroupSummary.createGroupSummary(
      builder,
      key,
      text,
      members,
      BigInt(backlog),
      backlogIsPartial,
      held,
      waiting,
      dead,
    );
  });
  const vector = fb.GroupReport.createGroupsVector(builder, summaries);
  return fb.GroupReport.createGroupReport(builder, writeText(builder, subId), vector, count, writeText(builder, next));
}

export function readReport(table: fb.GroupReport): GroupReport {
  const groups = listOf(table.groupsLength(), (i) => table.groups(i)).map(
    (group): GroupSummary => ({
      owner: present(readId(group.ownerArray()), 'an owner of 32 bytes'),
      name: present(group.name(), "a group's name"),
      members: group.members(),
      backlog: Number(group.backlog()),
      backlogIsPartial: group.backlogIsPartial(),
      held: group.held(),
      waiting: group.waiting(),
      dead: group.dead(),
    }),
  );
  return { groups, count: table.count(), next: table.next() ?? undefined };
}
