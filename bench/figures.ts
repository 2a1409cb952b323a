export interface Rate {
  readonly perSecond: number;
  /** Processor time for each event or delivery, in microseconds. */
  readonly cpu: Readonly<Record<'loop' | 'otherThreads' | 'quicProcess' | 'generator', number>>;
}

/** What a target may depend on, all measured in the same run. */
export interface Yardsticks {
  readonly v: number;
  readonly syncMs: number;
  readonly figures: ReadonlyMap<string, Figure>;
}

export interface Target {
  readonly text: string;
  /** Undefined if what it is compared with was not measured. */
  met(value: number, yardsticks: Yardsticks): boolean | undefined;
}

export interface Figure {
  readonly name: string;
  readonly value: number;
  readonly unit: '/s' | 'ms' | 'MB' | 'bytes' | '%' | '×' | 'µs';
  readonly target?: Target | undefined;
  readonly cpu?: Rate['cpu'];
}

export function rate(name: string, { perSecond, cpu }: Rate, timesV?: number): Figure {
  const target: Target | undefined = timesV
    ? { text: `${timesV} V`, met: (value, { v }) => value >= timesV * v }
    : undefined;
  return { name, value: perSecond, unit: '/s', cpu, target };
}

export function time(name: string, value: number, target?: Target): Figure {
  return { name, value, unit: 'ms', target };
}

export function share(name: string, part: number, whole: number, percent: number): Figure {
  return {
    name,
    value: (100 * part) / whole,
    unit: '%',
    target: { text: `${percent}%`, met: (value) => value >= percent },
  };
}

export function under(limit: number, unit: string): Target {
  return { text: `under ${limit} ${unit}`, met: (value) => value < limit };
}

function beside(other: string, text: string, holds: (value: number, theirs: number) => boolean): Target {
  return {
    text,
    met(value, { figures }) {
      const theirs = figures.get(other);
      return theirs && holds(value, theirs.value);
    },
  };
}

/** At most `factor` times another figure, and `slack` more. */
export function within(factor: number, other: string, text: string, slack = 0): Target {
  return beside(other, text, (value, theirs) => value <= factor * theirs + slack);
}

export function atLeast(factor: number, other: string, text: string): Target {
  return beside(other, text, (value, theirs) => value >= factor * theirs);
}
