import { Hono } from 'hono';
import type { Relay } from '../../src/relay/relay.js';
import type { Channel } from '../../src/transport/channel.js';
import type { Gateway, HttpEnv } from '../common/gateway.js';
import { contentRefusal } from './content.js';
import { anp2Routes } from './routes.js';
import { DOOR, serveSubscribe } from './socket.js';
import { PRESENT, Views } from './views.js';

/** Rebuilds the views from the log, so it must be called before any client can publish. */
export async function anp2Gateway(relay: Relay): Promise<Gateway> {
  const views = new Views();
  const everything = { protocols: ['anp2'] as const, limit: 0 };
  // The index tells at once if there is nothing, which spares a relay without ANP2 traffic a read of its whole log.
  const { events } = await relay.store.query({ filter: everything, limit: 1, upTo: relay.head, now: 0 });
  for (let after = 0; events.length > 0 && after < relay.head; ) {
    const page = await relay.store.log({ filters: [everything], after, upTo: relay.head, now: 0 });
    for (const event of page.events) views.add(event);
    after = page.through;
  }
  relay.onStored((event) => {
    if (event.protocol === 'anp2') views.add(event);
  });
  relay.addPolicy({
    refusal: contentRefusal,
    // This door applies revocation itself, since its readers may ask to see past it.
    mayRead: (event, { door }) =>
      event.protocol !== 'anp2' || door === DOOR || !views.hidesAsRevoked(event.pubkey, event.id, PRESENT),
  });

  const routes = anp2Routes(relay, views);
  const subscribe = (channel: Channel): void => serveSubscribe(relay, views, channel);
  return {
    routes: new Hono<HttpEnv>().route('/', routes).route('/api', routes),
    sockets: { '/subscribe': subscribe, '/api/subscribe': subscribe },
  };
}
