import { type Context, Hono } from 'hono';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import type { Status } from './answers.js';
import type { Console } from './console/console.js';
import type { Admission } from './console/visitors.js';
import { type Monitor, sum } from './monitor.js';

export type Identity = Pick<Status, 'name' | 'description' | 'version' | 'noise_key' | 'quic_port' | 'tcp_port'>;

export type StatusGateway = Gateway & { read(): Status };

/** Counting visits every connection, so all who ask within this time share one count. */
const FRESH_MS = 250;

/** Loads on first use, and tries again if that failed. */
function lazily<Value>(load: () => Promise<Value>): () => Promise<Value> {
  let loading: Promise<Value> | undefined;
  return () =>
    (loading ??= load().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));
}

/** What an operator looks at: the console, its data, and Prometheus's metrics. */
export function statusGateway(monitor: Monitor, identity: Identity, admission: Admission): StatusGateway {
  const { relay } = monitor;
  let last: Status | undefined;
  const status = (): Status => {
    const { uptimeMs } = monitor;
    if (last && uptimeMs - last.uptime_ms < FRESH_MS) return last;
    const { accepted, refused } = monitor.events();
    last = {
      ...identity,
      pow: relay.difficulty.bits,
      uptime_ms: uptimeMs,
      accepted,
      refused: sum(refused.values()),
      deliveries: relay.stats.deliveries,
      connections: sum(relay.gauges().connections.values()),
    };
    return last;
  };

  const metrics = lazily(async () => (await import('./metrics.js')).createMetrics(monitor));
  const loadConsole = lazily(async () =>
    (await import('./console/console.js')).createConsole(monitor, status, admission),
  );
  const toConsole = (route: keyof Console) => async (context: Context<HttpEnv>) =>
    (await loadConsole())[route](context);

  const routes = new Hono<HttpEnv>()
    .get('/', async (context) =>
      context.req.header('Accept')?.includes('text/html')
        ? toConsole('page')(context)
        : context.text(
            `${identity.name}\nOpen this address in a browser, connect a Nostr client to it, or see /openapi.json.\n`,
          ),
    )
    .get('/status.css', toConsole('style'))
    .get('/status.js', toConsole('script'))
    .get('/console/:module', toConsole('script'))
    .get('/v1/console', toConsole('overview'))
    .get('/v1/console/tail', toConsole('tail'))
    .post('/v1/console/session', toConsole('signIn'))
    .get('/v1/console/admin', toConsole('admin'))
    .get('/v1/console/quarantine/:id', toConsole('heldEvent'))
    .get('/v1/status', (context) => context.json(status()))
    .get('/metrics', async (context) => {
      const { text, contentType } = await (await metrics())();
      return context.body(text, 200, { 'Content-Type': contentType });
    });
  return { routes, read: status };
}
