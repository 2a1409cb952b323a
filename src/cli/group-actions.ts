import { hexOf, publicKey } from '../client/input/keys.js';
import { withSite } from '../data/site.js';
import { quoted } from '../event/errors.js';
import { jsonLines } from '../event/json/lines.js';
import type { GroupAnswer } from '../relay/groups/management.js';
import { summaryJson } from '../wire/json-work.js';
import type { GroupOrder } from '../wire/work.js';
import type { RelayFlags } from './client-options.js';
import { connectTo } from './connect.js';
import { jsonLine, printAll } from './output.js';
import { readSettings } from './settings.js';

interface GroupFlags extends RelayFlags {
  readonly owner?: string;
  readonly data?: string;
  readonly storage?: string;
}

type Ask = (order: GroupOrder) => Promise<GroupAnswer>;

/** As the operator on a data folder, or as an owner over the network. */
async function asking(flags: GroupFlags, work: (ask: Ask) => Promise<unknown>): Promise<void> {
  if ((flags.key ?? flags.identity) === undefined) {
    if (flags.url !== undefined && flags.data === undefined)
      throw new Error(`to ask ${flags.url}, give the owner's --key; to look into a data folder, give --data`);
    const owner = flags.owner === undefined ? undefined : publicKey(flags.owner, '--owner');
    await withSite(readSettings(flags), 'existing', (site) => work((order) => site.manageGroups(order, owner)));
    return;
  }
  if ((flags.owner ?? flags.data ?? flags.storage) !== undefined)
    throw new Error('--key asks a relay as that owner, so it does not go with --owner, --data or --storage');
  const connection = await connectTo(flags);
  await work((order) => connection.manage(order)).finally(() => connection.close());
}

function list(flags: GroupFlags, name?: string): Promise<void> {
  return asking(flags, async (ask) =>
    printAll((await ask({ action: 'list', name })).groups.map(summaryJson).map(jsonLine)),
  );
}

function dead(flags: GroupFlags, name: string): Promise<void> {
  async function* pages(ask: Ask): AsyncGenerator<Uint8Array> {
    let after: string | undefined;
    do {
      const { events, next } = await ask({ action: 'dead', name, after });
      yield jsonLines(events);
      after = next;
    } while (after);
  }
  return asking(flags, (ask) => printAll(pages(ask)));
}

function idOf(typed: string): string {
  const id = hexOf(typed);
  if (!id) throw new Error(`${quoted(typed)} is not an event's id`);
  return id;
}

function unbury(
  action: 'revive' | 'discard',
  done: string,
): (flags: GroupFlags, name: string, ids: string[]) => Promise<void> {
  return (flags, name, ids) =>
    asking(flags, async (ask) => {
      const { count } = await ask({ action, name, eventIds: ids.length > 0 ? ids.map(idOf) : undefined });
      const { groups } = await ask({ action: 'list', name });
      console.error(`${done} ${count}; ${groups[0]?.dead} are dead`);
    });
}

function remove(flags: GroupFlags, name: string): Promise<void> {
  return asking(flags, (ask) => ask({ action: 'remove', name }));
}

export const ACTIONS = {
  list,
  dead,
  revive: unbury('revive', 'revived'),
  discard: unbury('discard', 'discarded'),
  remove,
};
