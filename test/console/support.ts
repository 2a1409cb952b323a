import { authorization, type Key } from '../../src/client/index.js';
import { MemoryStore } from '../../storage/index.js';
import { call } from '../support/doors.js';
import { cleanUp } from '../support/relay.js';

type Reachable = { urls: { http: string } };

export async function sessionOf({ urls }: Reachable, key: Key, request = {}) {
  const Authorization = authorization(key, `${urls.http}/v1/console/session`, { method: 'POST', ...request });
  const { json } = await call(urls.http, '/v1/console/session', '', { headers: { Authorization } });
  return { ...json, headers: { Authorization: `Console ${json.token}` } };
}

export const ask = ({ urls }: Reachable, path: string, { headers = {} } = {}) =>
  call(urls.http, `/v1/console${path}`, undefined, { headers });

export const figuresOf = async (relay: Reachable, session?) => (await ask(relay, '', session)).json.figures;

/** The samples of a scrape, by name and labels. */
export async function scrape({ urls }: Reachable): Promise<Record<string, number>> {
  const lines = String((await call(urls.http, '/metrics')).bytes).split('\n');
  return Object.fromEntries(
    lines.filter((line) => /^\w/.test(line)).map((line) => [line.split(' ')[0], Number(line.split(' ')[1])]),
  );
}

/** A store whose chosen methods hang from `stick` until `free`. */
export function stickyStore(...methods: string[]) {
  const store = new MemoryStore();
  let [stuck, free] = [undefined as Promise<void> | undefined, () => {}];
  for (const name of methods) {
    const real = store[name].bind(store);
    store[name] = (...given) => (stuck ? stuck.then(() => real(...given)) : real(...given));
  }
  const stick = () => {
    stuck = new Promise((resolve) => {
      free = resolve;
    });
    cleanUp(free);
  };
  return { store, stick, free: () => free() };
}
