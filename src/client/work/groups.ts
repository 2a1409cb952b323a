// What the owner of durable groups can ask of one relay. The connection must have signed in as that owner.
import type { EventRecord } from '../../event/record.js';
import type { GroupSummary } from '../../wire/work.js';
import type { Connection } from '../connection.js';
import { groupName } from '../group-options.js';
import { hexOf } from '../input/keys.js';
import { listOf, wrong } from '../input/values.js';

const NAME = "the group's name";

const eventIdsOf = listOf((value, name) => {
  const id = hexOf((value as Partial<EventRecord> | undefined)?.id ?? value);
  if (!id) throw wrong(name, 'events or their ids', value);
  return id;
});

function checked(connection: Connection): Connection {
  if (typeof connection?.manage === 'function') return connection;
  throw new TypeError('each relay has its own groups, so ask one: await connect(url, { identity: owner })');
}

export async function listGroups(connection: Connection): Promise<readonly GroupSummary[]> {
  return (await checked(connection).manage({ action: 'list' })).groups;
}

/** The jobs that were given up, oldest first. */
export async function* deadJobs(connection: Connection, group: string): AsyncGenerator<EventRecord> {
  let after: string | undefined;
  do {
    const { events, next } = await checked(connection).manage({ action: 'dead', name: groupName(group, NAME), after });
    yield* events;
    after = next;
  } while (after);
}

async function unbury(
  action: 'revive' | 'discard',
  connection: Connection,
  group: string,
  jobs: unknown,
): Promise<number> {
  const eventIds = jobs === undefined ? undefined : eventIdsOf(jobs, 'the jobs');
  return (await checked(connection).manage({ action, name: groupName(group, NAME), eventIds })).count;
}

/** Hands these dead jobs out again, or else all that the group has room for. Resolves with how many. */
export function reviveJobs(
  connection: Connection,
  group: string,
  jobs?: readonly (EventRecord | string)[],
): Promise<number> {
  return unbury('revive', connection, group, jobs);
}

/** Takes these jobs, or else all, off the list of the dead. The events stay stored. Resolves with how many. */
export function discardJobs(
  connection: Connection,
  group: string,
  jobs?: readonly (EventRecord | string)[],
): Promise<number> {
  return unbury('discard', connection, group, jobs);
}

export async function removeGroup(connection: Connection, group: string): Promise<void> {
  await checked(connection).manage({ action: 'remove', name: groupName(group, NAME) });
}
