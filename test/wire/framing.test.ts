import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader } from '../../src/transport/framing.js';
import { joinFrames } from './frames.js';

function read(stream, cuts, maxBytes) {
  const reader = new FrameReader(maxBytes);
  const frames: number[][] = [];
  const ends = [...cuts.map((cut) => cut % (stream.length + 1)).sort((a, b) => a - b), stream.length];
  try {
    for (const [i, end] of ends.entries()) reader.push(stream.subarray(ends[i - 1], end), (f) => frames.push([...f]));
    return { frames, unfinished: reader.unfinished !== undefined };
  } catch (error) {
    return { frames, code: error.code };
  }
}

const cuts = fc.array(fc.nat(), { maxLength: 40 });

test('frames come back whole however the stream is cut', () => {
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 300, size: 'max' })), cuts, (frames, at) => {
      expect(read(joinFrames(frames), at, 300)).toEqual({ frames: frames.map((f) => [...f]), unfinished: false });
    }),
  );
});

test('arbitrary bytes read the same in pieces as at once', () => {
  const bytes = fc.array(fc.constantFrom(0, 0, 0, 0, 0, 0, 1, 3, 255), { maxLength: 60, size: 'max' });
  fc.assert(
    fc.property(bytes, cuts, (values, at) => {
      const stream = Uint8Array.from(values);
      expect(read(stream, at, 200)).toEqual(read(stream, [], 200));
    }),
    { numRuns: 1000 },
  );
});

test.each([101, 2 ** 31, 2 ** 32 - 1])('a length of %i is refused before its body, after earlier frames', (length) => {
  const stream = Buffer.concat([joinFrames([Uint8Array.of(9)]), Buffer.alloc(4)]);
  stream.writeUInt32BE(length, 5);
  expect(read(stream, [7], 100)).toEqual({ frames: [[9]], code: 'too_large' });
});

test('a megabyte that arrives a byte at a time is put together', () => {
  const frame = Buffer.alloc(2 ** 20, 'abc');
  const stream = joinFrames([frame]);
  const reader = new FrameReader(frame.length);
  const frames: Uint8Array[] = [];
  for (let at = 0; at < stream.length; at++)
    reader.push(stream.subarray(at, at + 1), (whole) => frames.push(Buffer.from(whole)));
  expect(frames.map((whole) => frame.equals(whole))).toEqual([true]);
});
