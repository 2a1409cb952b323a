// The newest events that match the form, stored and live.
import type { Account } from './account.js';
import { messageOf, Refusal } from './api.js';
import { afterTyping, byId, disclosure, element, fillList, setNote, wholeEvent } from './dom.js';
import { filterIn, withLabels } from './tail-filter.js';
import { when } from './units.js';

interface Row {
  readonly key: string;
  readonly ms: number;
  readonly protocol: string;
  readonly json: string;
}

const LIMITS = [25, 100, 500];
const MAX_KEPT_CHARACTERS = 32 * 1024 * 1024;
const SHOWN_CHARACTERS = 300;
const [DRAW_MS, RETRY_MS, SAMPLE_NOTICE_MS] = [200, 2000, 3000];

/** Server-sent events, read by hand because an `EventSource` can send no header. */
async function* messagesOf(response: Response): AsyncGenerator<[type: string, data: string]> {
  const reader = (response.body as ReadableStream).pipeThrough(new TextDecoderStream()).getReader();
  for (let [rest, chunk] = ['', await reader.read()]; !chunk.done; chunk = await reader.read()) {
    const blocks = (rest + chunk.value).split('\n\n');
    rest = blocks.pop() ?? '';
    for (const block of blocks) {
      const [, type, data] = /^event: (\w+)\ndata: (.*)$/s.exec(block) ?? [];
      if (type && data) yield [type, data];
    }
  }
}

function rowOf(protocol: string, json: string): Row {
  const { event_id, id, created_at } = JSON.parse(json);
  return {
    key: `${protocol} ${event_id ?? id}`,
    ms: created_at * (protocol === 'aether' ? 1e-6 : 1000),
    protocol,
    json,
  };
}

function elementOf({ ms, protocol, json }: Row): HTMLElement {
  const { kind, pubkey, agent_id, content = '(binary)' } = JSON.parse(json);
  const author = element('code', '', String(pubkey ?? agent_id).slice(0, 8));
  const cells = [when(ms), protocol, String(kind), author, content.slice(0, SHOWN_CHARACTERS)];
  return disclosure(cells, (row) => row.append(wholeEvent(json)));
}

export class Tail {
  readonly #form = byId<HTMLFormElement>('filter');
  readonly #list = byId('events');
  readonly #paused = byId<HTMLInputElement>('paused');
  #rows: Row[] = [];
  #limit = LIMITS[0] as number;
  #isWanted = false;
  #isLive = false;
  #skippedAt = -Infinity;
  #fault: string | undefined;
  #stream: AbortController | undefined;
  #retry: ReturnType<typeof setTimeout> | undefined;
  #drawing: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly account: Account) {
    const startOver = (): void => {
      [this.#rows, this.#limit] = [[], LIMITS[0] as number];
      this.#list.replaceChildren();
      this.#follow();
    };
    afterTyping(this.#form, startOver);
    account.addEventListener('change', startOver);
    this.#form.addEventListener('submit', (event) => event.preventDefault());
    this.#paused.addEventListener('change', () => this.#drawSoon());
    for (const type of ['toggle', 'focusin', 'focusout'])
      this.#list.addEventListener(type, () => this.#drawSoon(), true);
    byId('more').addEventListener('click', () => {
      this.#limit = LIMITS.find((limit) => limit > this.#limit) ?? this.#limit;
      this.#follow(true);
    });
  }

  /** A browser allows few connections to one host, so a tab that nobody sees gives up its stream. */
  want(isWanted: boolean): void {
    if (isWanted === this.#isWanted) return;
    this.#isWanted = isWanted;
    this.#follow();
  }

  /** With `isAskedFor`, the stored events are shown even while the list is held. */
  #follow(isAskedFor = this.#list.childElementCount === 0): void {
    clearTimeout(this.#retry);
    this.#stream?.abort();
    [this.#isLive, this.#fault] = [false, undefined];
    this.#drawSoon();
    if (!this.#isWanted) return;
    const stream = new AbortController();
    const fail = (fault: string, mayPass: boolean): void => {
      if (stream.signal.aborted) return;
      this.#fault = fault;
      this.#drawSoon();
      if (mayPass) this.#retry = setTimeout(() => this.#follow(), RETRY_MS);
    };
    this.#stream = stream;
    try {
      const filter = JSON.stringify({ ...filterIn(this.#form), limit: this.#limit });
      this.#read(filter, stream.signal, isAskedFor).catch((error: unknown) => {
        if (error instanceof Refusal) fail(`No events are shown: ${withLabels(error.message)}.`, error.status >= 429);
        else fail('The stream of events is interrupted. Trying again…', true);
      });
    } catch (error) {
      fail(`No events are shown: ${messageOf(error)}.`, false);
    }
  }

  /** Always rejects. */
  async #read(filter: string, signal: AbortSignal, isAskedFor: boolean): Promise<never> {
    const response = await this.account.get(`v1/console/tail?${new URLSearchParams({ filter })}`, { signal });
    // What was deleted or hidden meanwhile must not stay.
    this.#rows = [];
    for await (const [type, data] of messagesOf(response)) {
      signal.throwIfAborted();
      if (type === 'error') {
        const { error, message } = JSON.parse(data);
        // A search that took too long would do so again.
        throw new Refusal(error === 'too_large' ? 413 : 503, message);
      }
      if (type === 'skipped') {
        this.#skippedAt = performance.now();
      } else if (type === 'live') {
        this.#isLive = true;
        if (isAskedFor) fillList(this.#list, this.#rows, elementOf);
      } else this.#add(rowOf(type, data));
      this.#drawSoon();
    }
    throw new Error('the stream has ended');
  }

  #add(row: Row): void {
    if (this.#rows.some(({ key }) => key === row.key)) return;
    let characters = 0;
    // Of two from the same second, a live one is the later, and a stored one the earlier.
    this.#rows = (this.#isLive ? [row, ...this.#rows] : [...this.#rows, row])
      .sort((a, b) => b.ms - a.ms)
      .filter(({ json }, i) => {
        characters += json.length;
        return i < this.#limit && characters <= MAX_KEPT_CHARACTERS;
      });
  }

  /** Why the rows stand still, if they do: they must not move from under whoever is reading one. */
  #hold(): string | undefined {
    if (this.#paused.checked) return 'Paused.';
    if (this.#list.querySelector('[open]')) return 'Paused while a row is open.';
    return this.#list.querySelector(':focus-visible') ? 'Paused while a row has the focus.' : undefined;
  }

  #drawSoon(): void {
    this.#drawing ??= setTimeout(() => {
      this.#drawing = undefined;
      const [hold, isSample] = [this.#hold(), performance.now() - this.#skippedAt < SAMPLE_NOTICE_MS];
      if (!hold && (this.#isLive || this.#rows.length >= this.#list.childElementCount))
        fillList(this.#list, this.#rows, elementOf);
      const live = isSample
        ? 'Live, but too many to show: this is a sample.'
        : this.#rows.length > 0
          ? 'Live.'
          : 'Nothing matches yet.';
      setNote(
        'tail-note',
        this.#fault ?? (this.#isLive ? (hold ?? live) : this.#isWanted ? 'Reading the store…' : ''),
        this.#fault !== undefined,
      );
      byId('more').hidden =
        this.#list.childElementCount < (LIMITS[0] as number) ||
        (this.#isLive && this.#rows.length < this.#limit) ||
        this.#limit === LIMITS.at(-1);
      if (isSample) this.#drawSoon();
    }, DRAW_MS);
  }
}
