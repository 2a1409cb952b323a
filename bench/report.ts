import { cpus } from 'node:os';
import type { Figure, Yardsticks } from './figures.js';
import { percentile } from './measure.js';

/** Of several runs, the median one's figures. `met` is whether every run met the target. */
interface Row extends Omit<Figure, 'target'> {
  readonly timesV?: number | undefined;
  readonly target?: string | undefined;
  readonly met?: boolean | undefined;
  readonly runs: readonly { readonly value: number; readonly met: boolean | undefined }[];
}

export interface Report {
  readonly machine: string;
  readonly v: number;
  readonly syncMs: number;
  readonly rows: readonly Row[];
}

/** Each run's figures are judged against that run's own yardsticks. */
export function reportOf(runs: readonly Yardsticks[]): Report {
  const names = new Set(runs.flatMap(({ figures }) => [...figures.keys()]));
  const rows = [...names].map((name): Row => {
    const results = runs.flatMap((run) => {
      const figure = run.figures.get(name);
      return figure ? { figure, v: run.v, value: figure.value, met: figure.target?.met(figure.value, run) } : [];
    });
    const { figure, v } = results.toSorted((a, b) => a.value - b.value)[results.length >> 1] as (typeof results)[0];
    return {
      ...figure,
      timesV: figure.unit === '/s' ? figure.value / v : undefined,
      target: figure.target?.text,
      met: results.some(({ met }) => met === undefined) ? undefined : results.every(({ met }) => met),
      runs: results.map(({ value, met }) => ({ value, met })),
    };
  });
  const median = (of: 'v' | 'syncMs'): number =>
    percentile(
      runs.map((run) => run[of]),
      0.5,
    );
  const machine = `${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}`;
  return { machine, v: median('v'), syncMs: median('syncMs'), rows };
}

export function whole(number: number): string {
  return Math.round(number).toLocaleString('en-US');
}

function figureOf({ value, unit, runs }: Row): string {
  const digits = (number: number): string =>
    unit === 'ms' ? number.toFixed(2) : unit === '×' || unit === 'µs' ? number.toFixed(1) : whole(number);
  const values = runs.map((run) => run.value);
  const range = runs.length > 1 ? ` (${digits(Math.min(...values))} to ${digits(Math.max(...values))})` : '';
  return `${digits(value)}${unit === '/s' || unit === '%' ? '' : ' '}${unit}${range}`;
}

function verdictOf({ target = '', met, runs }: Row): string {
  if (met === undefined) return target;
  const meeting = runs.filter((run) => run.met).length;
  return `${target}: ${met ? 'met' : meeting === 0 ? 'missed' : `met in ${meeting} of ${runs.length} runs`}`;
}

export function asMarkdown({ machine, v, syncMs, rows }: Report): string {
  const lines = rows.map((row) => {
    const { name, timesV, cpu } = row;
    const spent = cpu && Number.isFinite(cpu.loop) ? Object.values(cpu).map((us) => us.toFixed(1)) : [];
    return `| ${name} | ${figureOf(row)} | ${timesV?.toFixed(2) ?? ''} | ${verdictOf(row)} | ${spent.join(' + ')} |`;
  });
  return [
    `${machine}; V = ${whole(v)} verifications a second; a disk sync takes ${syncMs.toFixed(2)} ms; rate limits are off\n`,
    '| work | figure | × V | target | µs each: event loop + other threads + QUIC process + generator |',
    '| --- | --- | --- | --- | --- |',
    ...lines,
  ].join('\n');
}
