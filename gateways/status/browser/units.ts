// Numbers with their units.

export interface Unit {
  format(value: number): string;
  /** The top of a scale that has room for `most`, and whose half is a round figure too. */
  top(most: number): number;
}

const short = (value: number): string => value.toLocaleString(undefined, { maximumSignificantDigits: 3 });
export const whole = (value: number): string => Math.round(value).toLocaleString();

function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** `steps` are the units by size. A scale reaches at least `least`. */
function unitOf(least: number, ...steps: [size: number, suffix: string][]): Unit {
  const stepOf = (value: number) => steps.findLast(([size]) => size <= value) ?? (steps[0] as [number, string]);
  return {
    format(value) {
      const [size, suffix] = stepOf(value);
      return (value / size >= 1000 ? whole : short)(value / size) + suffix;
    },
    top(most) {
      const value = Math.max(most, least);
      const [size] = stepOf(value);
      const next = steps.find(([larger]) => larger > size)?.[0] ?? Infinity;
      const top = size * roundUp(value / size);
      return top >= 0.97 * next ? next : top;
    },
  };
}

export const COUNT: Unit = unitOf(2, [1, '']);
export const RATE: Unit = unitOf(1, [1, '/s']);
export const PERCENT: Unit = unitOf(10, [1, '%']);
export const BYTES: Unit = unitOf(
  1024,
  [1, ' B'],
  [2 ** 10, ' KiB'],
  [2 ** 20, ' MiB'],
  [2 ** 30, ' GiB'],
  [2 ** 40, ' TiB'],
);
export const DURATION: Unit = unitOf(
  1,
  [1, ' ms'],
  [1000, ' s'],
  [60_000, ' min'],
  [3_600_000, ' h'],
  [86_400_000, ' days'],
);

export function clock(ms: number, withSeconds = true): string {
  return new Date(ms).toLocaleTimeString(undefined, { hourCycle: 'h23', timeStyle: withSeconds ? 'medium' : 'short' });
}

/** The time of day if it is today, and else the date. */
export function when(ms: number): string {
  const date = new Date(ms);
  return date.toDateString() === new Date().toDateString()
    ? clock(ms)
    : date.toLocaleDateString(undefined, { dateStyle: 'medium' });
}
