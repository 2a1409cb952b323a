// A visitor who is no admin gets numbers, and no text that a client, a peer or the store has had a hand in.
import type { MirrorGauges } from '../../../src/relay/stats.js';
import type { GroupSummary } from '../../../src/wire/work.js';
import type { Figures, GroupRow, PeerRow, Range } from '../answers.js';
import { RANGES, SAMPLE_MS } from '../history.js';
import type { Monitor } from '../monitor.js';
import { problemsOf } from './problems.js';

const MAX_GROUP_ROWS = 50;

/** A URL's password or query may be a credential, which even an admin's screen should not show. */
function withoutCredentials(text: string): string {
  return text.replace(/\/\/[^\s/]*@/g, '//').replace(/[?#]\S+/g, '');
}

function peerRow({ name, url, speaks, direction, progress }: MirrorGauges, isAdmin: boolean): PeerRow {
  return {
    name,
    speaks,
    direction,
    state: progress?.state ?? 'elsewhere',
    lag_ms: progress ? Math.round(progress.lagMs) : null,
    behind: progress?.behind ?? null,
    ...(isAdmin && { url: withoutCredentials(url), cause: progress?.cause && withoutCredentials(progress.cause) }),
  };
}

function groupRows(groups: readonly GroupSummary[], isAdmin: boolean): GroupRow[] {
  const load = ({ backlog, waiting, dead }: GroupSummary): number => backlog + waiting + dead;
  return groups
    .toSorted((a, b) => load(b) - load(a))
    .slice(0, MAX_GROUP_ROWS)
    .map(({ name, owner, backlogIsPartial, ...counts }) => ({
      ...counts,
      backlog_is_partial: backlogIsPartial,
      ...(isAdmin && { name, owner }),
    }));
}

export async function figuresOf(monitor: Monitor, range: Range, isAdmin: boolean): Promise<Figures> {
  const [fault, bytes, disk, groups, cluster] = await Promise.all([
    monitor.fault.read(),
    monitor.storeBytes.read(),
    monitor.disk.read(),
    monitor.groups.read(),
    monitor.cluster?.read(),
  ]);
  const { relay, histories, backend, quic } = monitor;
  const [mirrors, { samples, points }] = [monitor.mirrors(), RANGES[range]];
  const cause = fault && (isAdmin ? fault : 'its store fails or does not answer');
  return {
    problems: problemsOf({ cause, disk, groups, cluster, mirrors, quic, recent: histories['5m'].points }),
    history: { range, until: Date.now(), span_ms: SAMPLE_MS * samples * points, points: histories[range].points },
    refusals: Object.fromEntries(monitor.refusals()),
    evictions: Object.fromEntries(monitor.evictions()),
    store: {
      backend,
      head: relay.head,
      bytes: bytes ?? null,
      free_bytes: disk?.freeBytes ?? null,
      disk_bytes: disk?.totalBytes ?? null,
    },
    cluster: cluster ? { behind: cluster.behind, bus_up: cluster.isBusUp ?? null } : null,
    peers: mirrors.map((mirror) => peerRow(mirror, isAdmin)),
    groups: groups
      ? { total: groups.length, rows: groupRows(groups, isAdmin), age_ms: Math.round(monitor.groups.ageMs) }
      : null,
    live_group_members: monitor.liveGroupMembers,
  };
}
