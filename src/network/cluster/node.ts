// One of several relays on a shared store. The log is the truth; the bus is quicker, and carries what is not stored.
import { setTimeout as sleep } from 'node:timers/promises';
import { packEvents, unpackEvents } from '../../../storage/threaded/batch.js';
import type { EventRecord } from '../../event/record.js';
import { backstageOf } from '../../relay/backstage.js';
import type { Relay } from '../../relay/relay.js';
import type { Bus } from './bus.js';

/** How often the log is looked at: for everything, or for what the bus lost. */
const [POLL_MS, POLL_WITH_BUS_MS] = [100, 1000];
const MAX_BATCH_BYTES = 512 * 1024;

const buses = new WeakMap<Relay, Bus>();

/** The bus by which the relay has joined its cluster, if it has one. */
export function busOf(relay: Relay): Bus | undefined {
  return buses.get(relay);
}

function shareOver(bus: Bus, relay: Relay): void {
  buses.set(relay, bus);
  const { groups } = backstageOf(relay);
  let [passing, bytes, place] = [[] as EventRecord[], 0, 0];
  const flush = (): void => {
    if (passing.length > 0) bus.send(packEvents(passing), place);
    [passing, bytes] = [[], 0];
  };
  relay.share({
    isReachable: () => bus.isConnected,
    stored: (events) => bus.send(packEvents(events)),
    forwarded(event) {
      if (place !== groups.place) flush();
      place = groups.place;
      if (passing.push(event) === 1) process.nextTick(flush);
      bytes += event.bytes.length;
      if (bytes >= MAX_BATCH_BYTES) flush();
    },
  });
  bus.listen((message, theirPlace) => {
    try {
      relay.absorb(unpackEvents(message), theirPlace);
    } catch (error) {
      relay.report(error);
    }
  });
}

/** Returns how to leave, which must be done before the store closes. */
export function joinCluster(relay: Relay, bus: Bus | undefined): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  if (bus) shareOver(bus, relay);
  const poll = async (look: () => Promise<void> | undefined): Promise<void> => {
    while (!signal.aborted) {
      await look()?.catch(relay.report);
      await sleep(bus ? POLL_WITH_BUS_MS : POLL_MS, undefined, { signal, ref: false }).catch(() => {});
    }
  };
  // Apart, since a view that has missed too many removals reads the whole log.
  const polling = [poll(() => relay.sync()), poll(() => backstageOf(relay).removals.follow())];
  return async () => {
    stop.abort();
    await Promise.all(polling);
  };
}
