import type { RelayError } from '../../src/event/errors.js';
import type { EventRecord } from '../../src/event/record.js';
import { Relay, type RelayOptions } from '../../src/relay/relay.js';
import { MemoryStore } from '../../storage/memory/store.js';
import { cleanUp } from '../support/clean-up.js';
import { filterOf } from '../support/records.js';

/** A store whose writes a test can hold back or fail. */
export class GatedStore extends MemoryStore {
  gate: () => Promise<void> = async () => {};
  groups: number[] = [];

  override async append(events: readonly EventRecord[]) {
    this.groups.push(events.length);
    await this.gate();
    return super.append(events);
  }

  hold() {
    const held = latch();
    this.gate = () => held.opened;
    return held.open;
  }
}

export function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export async function startCore(options: Partial<RelayOptions> = {}) {
  const [store, faults] = [new GatedStore(), [] as unknown[]];
  const relay = await Relay.start({ store, verifyWorkers: 2, report: (error) => faults.push(error), ...options });
  cleanUp(() => relay.close());
  return { relay, store, faults };
}

export function connect(relay: Relay, address = '127.0.0.1') {
  let drain = latch();
  const outlet = {
    buffered: 0,
    paused: false,
    evicted: undefined as RelayError | undefined,
    drained: () => drain.opened,
    pause: () => Object.assign(outlet, { paused: true }),
    resume: () => Object.assign(outlet, { paused: false }),
    evict: (evicted: RelayError) => Object.assign(outlet, { evicted }),
  };
  const peer = relay.connect({ door: 'test', address }, outlet);
  const publish = (event: EventRecord) =>
    new Promise<string>((done) =>
      peer.publish(event, (result) => done(typeof result === 'string' ? result : result.code)),
    );
  let count = 0;
  return {
    peer,
    outlet,
    publish,
    publishAll: (events: EventRecord[]) => Promise.all(events.map(publish)),
    drain() {
      outlet.buffered = 0;
      drain.open();
      drain = latch();
    },
    subscribe(filters: object[], after?: string) {
      const events: EventRecord[] = [];
      const caughtUp = new Promise<string>((resolve, failed) => {
        const sink = { event: (event: EventRecord) => void events.push(event), caughtUp: resolve, failed };
        peer.subscribe(`s${count++}`, filters.map(filterOf), sink, after);
      });
      return { events, caughtUp };
    },
  };
}
