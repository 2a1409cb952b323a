import { afterEach, expect, test, vi } from 'vitest';
import { Duplicates } from '../../src/transport/quic/duplicates.js';
import { Pacer } from '../../src/transport/quic/pacer.js';

afterEach(() => vi.restoreAllMocks());

/** A path of 40 ms on a clock of the test's own, with a sender that would send 4,000 bytes a millisecond. */
function simulatedPath() {
  const pacer = new Pacer();
  let [now, lostBytes] = [0, 0];
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  /** Returns the bytes a millisecond that were sent. */
  const run = (ms, { capacity = Infinity, randomLoss = 0, demand = 4000 }) => {
    let total = 0;
    for (let round = 0; round < ms / 40; round++) {
      let sent = 0;
      for (let step = 0; step < 40; step++, now++) {
        const bytes = Math.max(Math.min(demand, pacer.allowance()), 0);
        pacer.spend(bytes);
        sent += bytes;
      }
      const delivered = Math.min(sent * (1 - randomLoss), capacity * 40);
      lostBytes += sent - delivered;
      pacer.observe(now, { rtt: 40, cwnd: 200_000, deliveryRate: (1000 * delivered) / 40, lostBytes });
      total += sent;
    }
    return total / ms;
  };
  return { pacer, run };
}

test('random loss does not slow a sender', () => {
  expect(simulatedPath().run(4000, { randomLoss: 0.05 })).toBe(4000);
});

test('a path that overflows is sent to at its own rate, which is followed down and up again', () => {
  const { run } = simulatedPath();
  for (const capacity of [1000, 400, 2000]) {
    run(2000, { capacity });
    expect(run(3200, { capacity }) / capacity).toBeCloseTo(1, 1);
  }
});

test('pacing ends when it is no longer the limit', () => {
  const { pacer, run } = simulatedPath();
  run(2000, { capacity: 1000 });
  expect(pacer.allowance()).toBeLessThan(Infinity);
  run(12_000, { capacity: 1000, demand: 50 });
  expect(pacer.allowance()).toBe(Infinity);
});

test('there is room for duplicates only well below the window', () => {
  const { pacer, run } = simulatedPath();
  run(400, { demand: 50 });
  expect(pacer.hasRoom).toBe(true);
  run(400, { demand: 4000 });
  expect(pacer.hasRoom).toBe(false);
});

test('duplicates are bounded in size, in rate, and in how long a loss is remembered', () => {
  const duplicates = new Duplicates();
  expect([duplicates.grant(500, false, 0), duplicates.grant(500, true, 0)]).toEqual([false, true]);
  duplicates.countLost(1, 0);
  expect([40, 500, 2700, 2701].map((bytes) => duplicates.grant(bytes, false, 1))).toEqual([false, true, true, false]);
  let extra = 0;
  for (let now = 1000; now < 11_000; now++) if (duplicates.grant(1000, false, now)) extra += 1000;
  expect(extra).toBeGreaterThanOrEqual(10 * 128_000);
  expect(extra).toBeLessThanOrEqual(10 * 128_000 + 16_384);
  expect([duplicates.grant(500, false, 59_000), duplicates.grant(500, false, 61_000)]).toEqual([true, false]);
});
