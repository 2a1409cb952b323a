// Draws what `GET /v1/console` answers.
import type { Figures, GroupRow, Overview, PeerRow, Status } from '../answers.js';
import { HERE } from './api.js';
import { Chart } from './chart.js';
import { CHARTS, refusalsIn } from './charts.js';
import { byId, type Content, element, fillTable, setContent, setNote } from './dom.js';
import { BYTES, DURATION, whole } from './units.js';

const MEANINGS: Readonly<Record<string, string>> = {
  invalid_message: 'A request was malformed',
  invalid_event: 'An event was malformed',
  validation_failed: 'A wrong id, signature or time',
  subscription_not_found: 'No subscription has that id',
  rate_limited: 'Past a rate or a cap',
  pow_required: 'Too little proof of work',
  blocked: 'A list, a rule or a missing sign-in',
  too_large: 'Past a limit on size',
  slow_consumer: 'The client read too slowly',
  internal: 'The relay failed; see its log',
  too_many_connections: 'Past a cap on connections',
  handshake_timeout: 'The handshake took too long',
};
const STATES: Readonly<Record<PeerRow['state'], [text: string, className: string]>> = {
  connecting: ['Connecting', ''],
  catching_up: ['Catching up', ''],
  live: ['Live', 'good'],
  interrupted: ['Interrupted', 'bad'],
  elsewhere: ['On another node', ''],
};
/** A count that is older than this says so. */
const FRESH_MS = 10_000;

const charts = CHARTS.map((plan) => new Chart(plan));
byId('charts').append(...charts.map(({ figure }) => figure));

const aside = (text: string | undefined): Content[] => (text ? [element('small', '', text)] : []);
const reason = (code: string): Content[] => [element('code', '', code), ...aside(MEANINGS[code])];
const commonestFirst = (counts: Readonly<Record<string, number>>) =>
  Object.entries(counts).sort(([, a], [, b]) => b - a);

function showIdentity({ name, description, version, uptime_ms, pow, quic_port, tcp_port, noise_key }: Status): void {
  setContent(byId('name'), name);
  setContent(byId('description'), description);
  setContent(
    byId('about'),
    `Version ${version} · up for ${DURATION.format(uptime_ms)}${pow > 0 ? ` · proof of work: ${pow} bits` : ''}`,
  );
  const socketBase = HERE.replace(/^http/, 'ws');
  const addresses = {
    'Aether SDK and commands': HERE,
    'Aether on QUIC': quic_port && `quic://${location.hostname}:${quic_port}`,
    'Aether on TCP': tcp_port && `tcp://${location.hostname}:${tcp_port}`,
    'Aether on WebSocket': `${socketBase}v1/ws`,
    'Noise key to pin': noise_key,
    Nostr: socketBase,
    ANP2: `${HERE}events`,
    'HTTP and SSE': `${HERE}openapi.json`,
  };
  setContent(
    byId('addresses'),
    ...Object.entries(addresses).flatMap(([use, url]) => (url ? [element('dt', '', use), element('dd', '', url)] : [])),
  );
}

function describeStore({ store, cluster }: Figures): string {
  const { backend, head, bytes, free_bytes: free, disk_bytes: size } = store;
  return [
    `Store: ${backend}, ${bytes === null ? 'size not known' : BYTES.format(bytes)}, last event number ${whole(head)}.`,
    free !== null && size !== null && `The data folder's disk has ${BYTES.format(free)} free of ${BYTES.format(size)}.`,
    backend === 'postgres' && "The database server's own disk cannot be seen from here.",
    cluster && `This node is ${whole(cluster.behind)} events behind the cluster's log.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function peerCells({
  name,
  url,
  speaks,
  direction,
  state,
  cause,
  lag_ms: lag,
  behind,
}: PeerRow): (Content | Content[])[] {
  const [text, className] = STATES[state];
  return [
    [`Peer ${name}`, ...aside(url ? `${speaks} · ${url}` : speaks)],
    direction === 'up' ? 'Sending' : 'Receiving',
    [element('span', className, text), ...aside(cause)],
    lag === null ? '–' : DURATION.format(lag),
    behind === null ? '–' : `${state === 'live' || behind === 0 ? '' : '≤ '}${whole(behind)}`,
  ];
}

function groupCells(group: GroupRow, i: number): (Content | Content[])[] {
  const { name, owner, members, backlog, held, waiting, dead } = group;
  return [
    [name ?? `Group ${i + 1}`, ...aside(owner && `owner ${owner.slice(0, 16)}…`)],
    element('span', members === 0 && backlog + waiting > 0 ? 'bad' : '', whole(members)),
    `${group.backlog_is_partial ? '≥ ' : ''}${whole(backlog)}`,
    whole(held),
    whole(waiting),
    element('span', dead > 0 ? 'bad' : '', whole(dead)),
  ];
}

function showGroups({ groups, live_group_members: live }: Figures): void {
  const { total = 0, rows = [], age_ms: age = 0 } = groups ?? {};
  const notes = [
    !groups && 'The store has not given the groups yet.',
    groups && total === 0 && 'There is no durable group.',
    total > rows.length && `These are the ${rows.length} busiest of ${whole(total)}.`,
    total > 0 && age > FRESH_MS && `Counted ${DURATION.format(age)} ago.`,
    rows.some(({ name }) => name === undefined) && 'An admin sees their names, and so does "aether groups list".',
    live > 0 && `Members of groups that are not durable, and so have no backlog: ${whole(live)}.`,
  ];
  fillTable('groups', rows.map(groupCells), notes.filter(Boolean).join(' '));
}

function showFigures(figures: Figures): void {
  const { history, peers } = figures;
  for (const input of byId('range').querySelectorAll('input')) input.checked = input.value === history.range;
  for (const chart of charts) chart.show(history);
  setNote('store', describeStore(figures));
  const inRange = refusalsIn(history.points);
  const refusals = commonestFirst(figures.refusals).map(([code, count]) => [
    reason(code),
    whole(inRange.get(code) ?? 0),
    whole(count),
  ]);
  fillTable('refusals', refusals, refusals.length > 0 ? '' : 'Nothing has been refused.');
  const evictions = commonestFirst(figures.evictions).map(([code, count]) => [reason(code), whole(count)]);
  fillTable('evictions', evictions, evictions.length > 0 ? '' : 'The relay has closed none.');
  const isNameless = peers.some(({ url }) => url === undefined);
  fillTable(
    'peers',
    peers.map(peerCells),
    peers.length === 0
      ? 'Events are exchanged with no other relay.'
      : isNameless
        ? 'An admin sees their addresses, and why one is interrupted.'
        : '',
  );
  showGroups(figures);
}

function healthOf({ figures, refusal }: Overview): HTMLElement {
  if (!figures) return element('p', '', `This relay's figures and events are not public: ${refusal}.`);
  if (figures.problems.length === 0) return element('p', 'good', 'The relay is serving, and knows of no problem.');
  return element('ul', 'bad', ...figures.problems.map((problem) => element('li', '', problem)));
}

/** Takes away the rows that named peers and groups. */
export function clearNames(): void {
  for (const id of ['peers', 'groups']) fillTable(id, [], '');
}

export function showOverview(overview: Overview): void {
  const { status, figures } = overview;
  document.title = status.name;
  document.body.classList.toggle('locked', !figures);
  showIdentity(status);
  setContent(byId('health'), healthOf(overview));
  if (figures) showFigures(figures);
}
