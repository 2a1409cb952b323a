// A line chart with scales. The pointer, a finger or the arrow keys read off any point.
import type { Figures, Point } from '../answers.js';
import { element, setContent } from './dom.js';
import { clock, type Unit } from './units.js';

export type Series = readonly [label: string, figure: (point: Point) => number | null];
type History = Figures['history'];

export interface ChartPlan {
  readonly id: string;
  readonly title: string;
  readonly unit: Unit;
  series(points: readonly Point[]): readonly Series[];
  /** What to say while no series has a value. */
  readonly whenEmpty?: string;
}

const SVG = 'http://www.w3.org/2000/svg';
const SIZE = 1000;
const SHORT_SPAN_MS = 600_000;
const STEPS: Readonly<Record<string, number>> = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

function path(className: string, shape: string): Element {
  const made = document.createElementNS(SVG, 'path');
  made.setAttribute('class', className);
  made.setAttribute('d', shape);
  return made;
}

/** An unknown value is a gap, and one between two gaps is a dot. */
function shapesOf(places: readonly (string | null)[]): { line: string; dots: string } {
  const shapes = { line: '', dots: '' };
  for (const [i, place] of places.entries()) {
    if (place && !places[i - 1] && !places[i + 1]) shapes.dots += `M${place}h0`;
    else if (place) shapes.line += `${places[i - 1] ? 'L' : 'M'}${place}`;
  }
  return shapes;
}

export class Chart {
  readonly figure: HTMLElement;
  readonly #moment = element('small', '');
  readonly #legend = element('div', 'legend');
  readonly #y = element('div', 'y');
  readonly #x = element('div', 'x');
  readonly #svg = document.createElementNS(SVG, 'svg');
  #history: History | undefined;
  /** The time of the point that is being read, if one is. */
  #cursor: number | undefined;

  constructor(private readonly plan: ChartPlan) {
    const plot = element('div', 'plot', this.#y, this.#svg, this.#x);
    const figure = element('figure', '', element('figcaption', '', plan.title, this.#moment), this.#legend, plot);
    this.figure = Object.assign(figure, { id: `chart-${plan.id}`, tabIndex: 0 });
    figure.setAttribute('aria-label', `${plan.title}. The arrow keys read earlier values.`);
    plot.setAttribute('aria-hidden', 'true');
    this.#svg.setAttribute('viewBox', `0 0 ${SIZE} ${SIZE}`);
    this.#svg.setAttribute('preserveAspectRatio', 'none');
    for (const type of ['pointermove', 'pointerdown'] as const)
      plot.addEventListener(type, ({ clientX }) => this.#pointAt(clientX));
    plot.addEventListener('pointerleave', ({ pointerType }) => pointerType === 'mouse' && this.#moveTo(undefined));
    figure.addEventListener('keydown', (event) => this.#press(event));
    figure.addEventListener('blur', () => {
      this.#legend.ariaLive = null;
      this.#moveTo(undefined);
    });
  }

  show(history: History): void {
    this.#history = history;
    const { points, until, span_ms: span } = history;
    const { unit, whenEmpty = 'Nothing measured yet' } = this.plan;
    const shown = points.filter(({ at }) => at >= until - span);
    const series = this.plan.series(shown).map(([label, figure]) => ({ label, values: shown.map(figure) }));
    const known = series.flatMap(({ values }) => values.filter((value) => value !== null));
    const top = unit.top(Math.max(0, ...known));
    const xOf = (at: number): number => Math.round(SIZE * (1 - (until - at) / span));
    const read = shown.findIndex(({ at }) => at === this.#cursor);

    const lines = series.flatMap(({ values }, i) => {
      const { line, dots } = shapesOf(
        values.map((value, j) =>
          value === null ? null : `${xOf((shown[j] as Point).at)},${Math.round(SIZE * (1 - value / top))}`,
        ),
      );
      return [path(`s${i}`, line), path(`s${i} dots`, dots)];
    });
    const grid = path('grid', [0, SIZE / 2, SIZE].map((y) => `M0,${y}H${SIZE}`).join(''));
    const cursor = path('cursor', read < 0 ? '' : `M${xOf(this.#cursor as number)},0V${SIZE}`);
    setContent(this.#svg, grid, ...lines, cursor);
    setContent(
      this.#y,
      ...[0, top / 2, top].map((value) => element('span', '', value === 0 ? '0' : unit.format(value))),
    );
    setContent(
      this.#x,
      ...[span, span / 2, 0].map((ago) => element('span', '', clock(until - ago, span < SHORT_SPAN_MS))),
    );
    setContent(this.#moment, read < 0 ? '' : `at ${clock(this.#cursor as number)}`);

    const entries = series.map(({ label, values }, i) => {
      const value = read < 0 ? values.findLast((each) => each !== null) : values[read];
      return element(
        'span',
        `s${i}`,
        `${label} `,
        element('b', '', typeof value === 'number' ? unit.format(value) : '–'),
      );
    });
    setContent(this.#legend, ...(known.length > 0 ? entries : [whenEmpty]));
  }

  #moveTo(at: number | undefined): void {
    this.#cursor = at;
    if (this.#history) this.show(this.#history);
  }

  #pointAt(clientX: number): void {
    if (!this.#history) return;
    const [{ points, until, span_ms: span }, { right, width }] = [this.#history, this.#svg.getBoundingClientRect()];
    const wanted = until - (span * (right - clientX)) / width;
    this.#moveTo(points.toSorted((a, b) => Math.abs(a.at - wanted) - Math.abs(b.at - wanted))[0]?.at);
  }

  #press(event: KeyboardEvent): void {
    const [step, history] = [STEPS[event.key], this.#history];
    if (event.key === 'Escape') this.#moveTo(undefined);
    if (step === undefined || !history || event.altKey || event.metaKey) return;
    event.preventDefault();
    this.#legend.ariaLive = 'polite';
    const points = history.points.filter(({ at }) => at >= history.until - history.span_ms);
    const from = points.findIndex(({ at }) => at === this.#cursor);
    this.#moveTo(points[Math.max(0, Math.min(points.length - 1, (from < 0 ? points.length : from) + step))]?.at);
  }
}
