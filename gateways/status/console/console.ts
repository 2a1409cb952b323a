// The console's routes. Only the tail takes a connection of the relay's, so the rest answer while it refuses those.
import type { Context } from 'hono';
import { decodeUtf8, encodeUtf8 } from '../../../src/event/bytes/platform.js';
import { quoted } from '../../../src/event/errors.js';
import { invalidMessage } from '../../../src/wire/messages.js';
import type { HttpEnv } from '../../common/gateway.js';
import { sendChunks } from '../../common/respond.js';
import type { Overview, Range, Status } from '../answers.js';
import { RANGES } from '../history.js';
import type { Monitor } from '../monitor.js';
import { adminView } from './admin-view.js';
import { figuresOf } from './figures.js';
import { loadModules } from './modules.js';
import { PAGE } from './page.js';
import { STYLE } from './style.js';
import { tail } from './tail.js';
import { type Admission, Visitors } from './visitors.js';

export type Console = Record<
  'page' | 'style' | 'script' | 'overview' | 'tail' | 'signIn' | 'admin' | 'heldEvent',
  (context: Context<HttpEnv>) => Response | Promise<Response>
>;

const ASSET = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-cache',
};
const DATA = { 'X-Content-Type-Options': 'nosniff', 'Cache-Control': 'no-store' };
/** Until the relay has run this long, an hour's chart would be nearly empty. */
const YOUNG_MS = 600_000;

function rangeOf(asked: string | undefined, uptimeMs: number): Range {
  if (asked === undefined) return uptimeMs < YOUNG_MS ? '5m' : '1h';
  if (Object.hasOwn(RANGES, asked)) return asked as Range;
  throw invalidMessage(`range must be one of ${Object.keys(RANGES).join(', ')}, not ${quoted(asked)}`);
}

export async function createConsole(monitor: Monitor, status: () => Status, admission: Admission): Promise<Console> {
  const [{ relay }, { membrane, adminKey }] = [monitor, admission];
  const [visitors, modules] = [new Visitors(relay, admission), await loadModules()];
  return {
    page: (context) => context.html(PAGE, 200, { ...ASSET, Vary: 'Accept' }),
    style: (context) => context.body(STYLE, 200, { ...ASSET, 'Content-Type': 'text/css; charset=utf-8' }),
    script(context) {
      const text = modules.get(context.req.path);
      if (text === undefined) return context.notFound();
      return context.body(text, 200, { ...ASSET, 'Content-Type': 'text/javascript; charset=utf-8' });
    },
    async overview(context) {
      const { client, isAdmin } = visitors.identify(context);
      const range = rangeOf(context.req.query('range'), monitor.uptimeMs);
      const refusal = isAdmin ? undefined : relay.readerRefusal(client)?.message;
      const shown = refusal === undefined ? { figures: await figuresOf(monitor, range, isAdmin) } : { refusal };
      const overview: Overview = { status: status(), now: relay.now(), has_admins: adminKey.length > 0, ...shown };
      for (const header of Object.entries(DATA)) context.env.outgoing.setHeader(...header);
      // Compressed, since a phone asks for the whole history every few seconds.
      return sendChunks(context, 'application/json', [encodeUtf8(JSON.stringify(overview))]);
    },
    tail: (context) => tail(relay, visitors.identify(context), context),
    signIn: (context) => context.json(visitors.signIn(context), 200, DATA),
    admin(context) {
      visitors.requireAdmin(context);
      return context.json(adminView(relay.clients(), membrane, context.req.query('find') ?? ''), 200, DATA);
    },
    async heldEvent(context) {
      visitors.requireAdmin(context);
      const id = context.req.param('id') ?? '';
      const event = membrane.quarantine.held.has(id) ? await membrane.heldEvent(id) : undefined;
      if (!event) throw invalidMessage(`event ${quoted(id)} is not in quarantine`);
      return context.body(decodeUtf8(event.json), 200, { ...DATA, 'Content-Type': 'application/json' });
    },
  };
}
