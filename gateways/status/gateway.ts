import { readFileSync } from 'node:fs';
import { Hono } from 'hono';
import { PUBLISH_STATUSES, type PublishStatus } from '../../src/event/status.js';
import type { Relay } from '../../src/relay/relay.js';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import { createMetrics, type QuicProcess } from './metrics.js';
import { PAGE, STYLE } from './page.js';
import type { Status } from './status.js';

export type Identity = Pick<Status, 'name' | 'description' | 'version' | 'noise_key' | 'quic_port' | 'tcp_port'>;

export type StatusGateway = Gateway & { read(): Status };

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-cache',
};
/** Counting visits every connection, so all who ask within this time share one count. */
const FRESH_MS = 250;

/** What an operator looks at: the status page, its data, and Prometheus's metrics. */
export function statusGateway(relay: Relay, identity: Identity, quic: QuicProcess | undefined): StatusGateway {
  const metrics = createMetrics(relay, quic);
  const script = readFileSync(new URL('./page-script.js', import.meta.url), 'utf8');
  const started = performance.now();
  let last: Status | undefined;

  const status = (): Status => {
    const uptime = Math.round(performance.now() - started);
    if (last && uptime - last.uptime_ms < FRESH_MS) return last;
    const outcomes = [...relay.stats.events.values()].flatMap((counts) => [...counts]);
    const sum = (counts: Iterable<readonly [string, number]>): number =>
      [...counts].reduce((total, [, count]) => total + count, 0);
    const accepted = sum(outcomes.filter(([outcome]) => PUBLISH_STATUSES.includes(outcome as PublishStatus)));
    last = {
      ...identity,
      pow: relay.difficulty.bits,
      uptime_ms: uptime,
      accepted,
      refused: sum(outcomes) - accepted,
      deliveries: relay.stats.deliveries,
      connections: sum(relay.gauges().connections),
    };
    return last;
  };

  const routes = new Hono<HttpEnv>()
    .get('/', (context) =>
      context.req.header('Accept')?.includes('text/html')
        ? context.html(PAGE, 200, HEADERS)
        : context.text(
            `${identity.name}\nOpen this address in a browser, connect a Nostr client to it, or see /openapi.json.\n`,
          ),
    )
    .get('/status.css', (context) => context.body(STYLE, 200, { ...HEADERS, 'Content-Type': 'text/css' }))
    .get('/status.js', (context) =>
      context.body(script, 200, { ...HEADERS, 'Content-Type': 'text/javascript; charset=utf-8' }),
    )
    .get('/v1/status', (context) => context.json(status()))
    .get('/metrics', async (context) =>
      context.body(await metrics.metrics(), 200, { 'Content-Type': metrics.contentType }),
    );
  return { routes, read: status };
}
