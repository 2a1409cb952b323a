// Runs in the browser, and is served as it is compiled, so it imports nothing but types.
import type { Status } from './status.js';

interface Row {
  readonly id: string;
  readonly ms: number;
  readonly cells: readonly string[];
}

const POINTS = 60;
const ROWS = 50;
const SHOWN_CHARACTERS = 300;
/** Past this many events a second, the tail is a sample: no page could show them, and the relay need not send them. */
const MAX_EVENTS_PER_SECOND = 200;
const ANP2_MESSAGE_KIND = 3;

const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;
const here = new URL('.', location.href).href;
const socketBase = here.replace(/^http/, 'ws');

function element(name: string, text: string): HTMLElement {
  return Object.assign(document.createElement(name), { textContent: text });
}

function showDoors({ name, description, quic_port, tcp_port, noise_key }: Status): void {
  document.title = name;
  byId('name').textContent = name;
  byId('description').textContent = description;
  const doors = {
    'Aether SDK and commands': here,
    'Aether on QUIC': quic_port && `quic://${location.hostname}:${quic_port}`,
    'Aether on TCP': tcp_port && `tcp://${location.hostname}:${tcp_port}`,
    'Aether on WebSocket': `${socketBase}v1/ws`,
    'Noise key to pin': noise_key,
    Nostr: socketBase,
    ANP2: `${here}events`,
    'HTTP and SSE': `${here}openapi.json`,
  };
  byId('doors').replaceChildren(
    ...Object.entries(doors).flatMap(([door, url]) => (url ? [element('dt', door), element('dd', url)] : [])),
  );
}

const series = new Map<string, number[]>();

function plot(id: string, value: number): void {
  const values = [...(series.get(id) ?? []), value].slice(-POINTS - 1);
  series.set(id, values);
  const [figure, top, left] = [byId(id), Math.max(...values, 1), POINTS + 1 - values.length];
  const points = values.map((each, i) => `${left + i},${20 - (19 * each) / top}`).join(' ');
  figure.querySelector('polyline')?.setAttribute('points', points);
  figure.querySelector('polygon')?.setAttribute('points', `${left},20 ${points} ${POINTS},20`);
  (figure.querySelector('output') as HTMLElement).textContent = Math.round(value).toLocaleString();
}

let previous: Status | undefined;

async function poll(): Promise<void> {
  try {
    const status: Status = await (await fetch('v1/status', { signal: AbortSignal.timeout(5000) })).json();
    const seconds = (status.uptime_ms - (previous?.uptime_ms ?? Infinity)) / 1000;
    if (seconds < 0) showDoors(status);
    for (const id of ['accepted', 'refused', 'deliveries'] as const) {
      if (previous && seconds > 0) plot(id, (status[id] - previous[id]) / seconds);
    }
    plot('connections', status.connections);
    const work = status.pow > 0 ? ` · proof of work: ${status.pow} bits` : '';
    byId('state').textContent =
      `Version ${status.version} · up since ${new Date(Date.now() - status.uptime_ms).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' })}${work}`;
    previous = status;
  } catch {
    byId('state').textContent = 'The relay does not answer.';
  }
  setTimeout(poll, 1000);
}

const form = byId('filter') as HTMLFormElement;
const field = (name: string): string => String(new FormData(form).get(name) ?? '');
let rows: Row[] = [];
let socket: WebSocket | undefined;
let retry: ReturnType<typeof setTimeout> | undefined;
let drawing = false;

function draw(): void {
  drawing = false;
  const lineOf = ({ cells }: Row): HTMLElement => {
    const line = document.createElement('tr');
    line.append(...cells.map((text) => element('td', text)));
    return line;
  };
  byId('events').replaceChildren(...rows.map(lineOf));
}

function add(protocol: string, event: Record<string, string>): void {
  const id = String(event.event_id ?? event.id);
  if ((protocol === 'anp2' && Number(event.kind) === ANP2_MESSAGE_KIND) || rows.some((row) => row.id === id)) return;
  const time = new Date(Number(event.created_at) * (protocol === 'aether' ? 1e-6 : 1000));
  const when =
    time.toDateString() === new Date().toDateString() ? time.toLocaleTimeString() : time.toLocaleDateString();
  const content = event.content?.slice(0, SHOWN_CHARACTERS) ?? '(binary)';
  const cells = [when, protocol, String(event.kind), String(event.pubkey ?? event.agent_id).slice(0, 8), content];
  rows = [{ id, ms: time.getTime(), cells }, ...rows].sort((a, b) => b.ms - a.ms).slice(0, ROWS);
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

function follow(): void {
  clearTimeout(retry);
  const closing = socket;
  socket = undefined;
  closing?.close();
  if (field('paused') || !form.checkValidity()) return;
  const list = (name: string): string[] | undefined => (field(name) ? [field(name)] : undefined);
  const protocols = list('protocol') ?? ['aether', 'nostr', 'anp2'];
  const filters = {
    protocols,
    kinds: list('kind')?.map(Number),
    authors: list('author'),
    '#t': list('topic'),
    limit: ROWS,
  };
  const opened = new WebSocket(`${socketBase}v1/ws`);
  socket = opened;
  let [second, count] = [0, 0];
  opened.onopen = () => opened.send(JSON.stringify({ type: 'subscribe', sub_id: 'tail', filters }));
  opened.onclose = () => {
    if (socket === opened) retry = setTimeout(follow, 1000);
  };
  opened.onmessage = ({ data }) => {
    if (socket !== opened) return;
    const { type, protocol = 'aether', event, message } = JSON.parse(data);
    if (type === 'eose' || type === 'error')
      byId('note').textContent = message ?? (rows.length === 0 ? 'Nothing matches yet.' : '');
    if (type !== 'event') return;
    const now = Math.floor(performance.now() / 1000);
    [second, count] = [now, now === second ? count + 1 : 1];
    byId('note').textContent = count > MAX_EVENTS_PER_SECOND ? 'Too many to show: this is a sample.' : '';
    if (count > MAX_EVENTS_PER_SECOND) opened.close();
    else add(protocol, event);
  };
}

form.addEventListener('submit', (event) => event.preventDefault());
form.addEventListener('input', ({ target }) => {
  if ((target as HTMLInputElement).name !== 'paused') rows = [];
  draw();
  follow();
});
follow();
void poll();
