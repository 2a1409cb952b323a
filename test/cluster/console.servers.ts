// `npm run test:cluster`.
import { expect, test } from 'vitest';
import { startNats, startPostgres } from '../../bench/servers.js';
import { figuresOf, scrape } from '../console/support.js';
import { cleanUp, startRelay } from '../support/relay.js';

test("a node reports the size of PostgreSQL's tables, and the loss of its bus", async () => {
  const [postgres, nats] = [await startPostgres(), await startNats()];
  let closing: unknown;
  const closeNats = () => (closing ??= nats.close());
  cleanUp(() => Promise.all([postgres.close(), closeNats()]));
  const node = await startRelay({ storage: postgres.url, bus: [nats.url] });
  const patience = { timeout: 20_000 };
  await expect.poll(async () => (await scrape(node)).aether_store_bytes, patience).toBeGreaterThan(8192);
  expect(await scrape(node)).toMatchObject({ aether_cluster_bus_up: 1, aether_cluster_unread_events: 0 });
  await closeNats();
  await expect
    .poll(async () => (await figuresOf(node)).problems, patience)
    .toContain("This node has lost the cluster's bus.");
});
