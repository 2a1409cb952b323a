import type { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { connect, Key } from '../../src/client/index.js';
import { DISK_BACKENDS } from '../../storage/threaded/options.js';
import { until } from '../support/doors.js';
import { collected, poolOf } from '../support/pool.js';
import { idsOf } from '../support/records.js';
import { cleanUp, startRelay } from '../support/relay.js';

test.each(DISK_BACKENDS)(
  'on %s, workers that die under load are replaced, and every publish is answered',
  async (storage) => {
    const workers: Worker[] = [];
    const watch = (worker: Worker) => workers.push(worker);
    process.on('worker', watch);
    cleanUp(() => process.off('worker', watch));
    const { urls } = await startRelay({ storage, logLevel: 'silent' });
    const [client, key] = [await connect(urls.tcp), Key.generate()];
    cleanUp(() => client.close());
    const subscription = await poolOf([urls.tcp]).subscribe({});
    const received = collected(subscription);
    await subscription.caughtUp;

    const events = Array.from({ length: 3000 }, () => key.sign({ kind: 1 }));
    const answers = events.map((event) => client.publish(event).catch((error) => error.code));
    await answers[100];
    // Just as one is given work, since a worker that dies idle fails nothing.
    await new Promise((resolve) => {
      for (const worker of workers) {
        const post = worker.postMessage.bind(worker);
        worker.postMessage = (call, moved) => {
          if (call[1] === 'append') resolve(Promise.all(workers.splice(0).map((each) => each.terminate())));
          post(call, moved);
        };
      }
    });
    expect(new Set(await Promise.all(answers))).toEqual(new Set(['stored', 'internal']));

    const pool = poolOf([urls.tcp]);
    await Promise.all(events.map((event) => pool.publish(event)));
    await until(() => received.length >= events.length);
    expect(idsOf(received).sort()).toEqual(idsOf(events).sort());
    expect(await client.query({ limit: 5000 })).toHaveLength(events.length);
  },
);
