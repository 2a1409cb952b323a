// What the console says at its top.
import type { MirrorGauges } from '../../../src/relay/stats.js';
import type { GroupSummary } from '../../../src/wire/work.js';
import type { Point } from '../answers.js';
import { SAMPLE_MS } from '../history.js';
import { sum } from '../monitor.js';
import type { ClusterGauges, Disk, QuicProcess } from '../sources.js';

export interface Symptoms {
  /** Why the relay cannot serve, if it cannot. */
  readonly cause: string | undefined;
  readonly disk: Disk | undefined;
  readonly groups: readonly GroupSummary[] | undefined;
  readonly cluster: ClusterGauges | undefined;
  readonly mirrors: readonly MirrorGauges[];
  readonly quic: QuicProcess | undefined;
  /** A point for each sample. */
  readonly recent: readonly Point[];
}

const MIB = 1024 * 1024;
/** The store stops a little short of the last byte. */
const FULL_BYTES = 4 * MIB;
const [LOW_SHARE, LOW_BYTES] = [0.1, 10 * 1024 * MIB];
const MINUTE_MS = 60_000;
/** This many samples in a row with events waiting, and none stored. */
const STALLED_SAMPLES = 3;

const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

function ofDisk({ freeBytes, totalBytes }: Disk): string | undefined {
  if (freeBytes < FULL_BYTES) return 'The disk is full. Free some room on it, or delete events.';
  if (freeBytes >= Math.min(LOW_BYTES, LOW_SHARE * totalBytes)) return undefined;
  return `The disk is nearly full: ${Math.floor(freeBytes / MIB).toLocaleString('en')} MiB are left.`;
}

function ofMirror({ name, direction, progress }: MirrorGauges): string | undefined {
  const what = `${direction === 'up' ? 'Sending to' : 'Receiving from'} peer ${name}`;
  if (progress?.state === 'interrupted') return `${what} is interrupted.`;
  return progress && progress.lagMs > MINUTE_MS ? `${what} is over a minute behind.` : undefined;
}

function isStalled({ commit_p99_ms, uncommitted, unanswered, accepted, refusals }: Point): boolean {
  const hasAnswered = accepted > 0 || Object.keys(refusals).length > 0;
  return commit_p99_ms === null && (uncommitted > 0 || (unanswered > 0 && !hasAnswered));
}

/** The gravest first. */
export function problemsOf({ cause, disk, groups = [], cluster, mirrors, quic, recent }: Symptoms): string[] {
  const failures = sum(recent.slice(-MINUTE_MS / SAMPLE_MS).map(({ refusals }) => refusals.internal ?? 0));
  const unattended = groups.filter(({ members, backlog, waiting }) => members === 0 && backlog + waiting > 0).length;
  const dead = sum(groups.map((group) => group.dead));
  return [
    cause && `The relay cannot serve: ${cause}.`,
    recent.slice(-STALLED_SAMPLES).filter(isStalled).length === STALLED_SAMPLES &&
      'Events are waiting, and none has been stored for several seconds.',
    disk && ofDisk(disk),
    failures > 0 &&
      `${counted(failures, 'request')} failed inside the relay in the last minute. Its log has the cause.`,
    quic?.up === false && 'The QUIC process is not listening.',
    cluster?.isBusUp === false && "This node has lost the cluster's bus.",
    ...mirrors.map(ofMirror),
    unattended > 0 && `Jobs are waiting in ${counted(unattended, 'durable group')} with no member.`,
    dead > 0 && `Durable groups have given up on ${counted(dead, 'job')}. "aether groups dead" lists a group's.`,
  ].filter((problem) => typeof problem === 'string');
}
