// The files of this folder run in the browser, as `tsc` leaves them.
import type { Overview } from '../answers.js';
import { Account } from './account.js';
import { Admin } from './admin.js';
import { Refusal } from './api.js';
import { clearNames, showOverview } from './dashboard.js';
import { byId, setContent } from './dom.js';
import { explainSignIn, offerSignIn } from './sign-in.js';
import { Tail } from './tail.js';
import { clock } from './units.js';

const POLL_MS = 2000;

const account = new Account();
const [tail, admin] = [new Tail(account), new Admin(account)];
/** Until the visitor chooses one, the relay does. */
let range: string | undefined;
let heardAt: number | undefined;
let timer: ReturnType<typeof setTimeout> | undefined;
/** So that a slow answer does not replace a later one. */
let asked = 0;

function showLoss(error: unknown): void {
  const what =
    error instanceof Refusal ? `The relay refuses this page: ${error.message}.` : 'The relay does not answer.';
  const age = heardAt === undefined ? '' : ` What you see is from ${clock(heardAt)}.`;
  setContent(byId('lost'), `${what}${age} Trying again…`);
  document.title = `No answer · ${byId('name').textContent}`;
}

async function poll(): Promise<void> {
  const own = ++asked;
  clearTimeout(timer);
  if (document.hidden) return tail.want(false);
  const answer: { overview?: Overview; error?: unknown } = await account
    .get(`v1/console${range ? `?range=${range}` : ''}`)
    .then(async (response) => ({ overview: await response.json() }))
    .catch((error: unknown) => ({ error }));
  if (own !== asked) return;
  timer = setTimeout(poll, POLL_MS);
  const { overview, error } = answer;
  document.body.classList.toggle('lost', !overview);
  byId('lost').hidden = overview !== undefined;
  // A stream that has silently died is replaced once the relay is back.
  tail.want(overview?.figures !== undefined);
  if (!overview) return showLoss(error);
  heardAt = Date.now();
  account.clockOffsetMs = overview.now - heardAt;
  showOverview(overview);
  explainSignIn(overview.has_admins);
  await admin.refresh();
}

offerSignIn(account);
account.addEventListener('change', () => {
  clearNames();
  void poll();
});
byId('range').addEventListener('change', ({ target }) => {
  range = (target as HTMLInputElement).value;
  void poll();
});
document.addEventListener('visibilitychange', poll);
void poll();
