// Connected clients, the lists and the quarantine. The relay gives them to an admin's token only.
import type { AdminView, HeldRow, Listed } from '../answers.js';
import type { Account } from './account.js';
import { checkNoSecret, messageOf } from './api.js';
import { afterTyping, byId, disclosure, element, fillList, fillTable, setNote, wholeEvent } from './dom.js';
import { BYTES, DURATION, when, whole } from './units.js';

const NONE = { total: 0, rows: [] };
const SUBJECTS: Readonly<Record<string, string>> = { pubkey: 'keys', event: 'events', kind: 'kinds', ip: 'addresses' };

function noteOn({ total, rows }: Listed<unknown>, whenEmpty: string, isFinding: boolean): string {
  if (total === 0) return isFinding ? 'Nothing matches.' : whenEmpty;
  return total > rows.length ? `Showing ${whole(rows.length)} of ${whole(total)}. Use Find to narrow them.` : '';
}

export class Admin {
  readonly #find = byId<HTMLInputElement>('find');
  /** So that a slow answer does not replace a later one. */
  #asked = 0;
  #hasFailed = false;

  constructor(private readonly account: Account) {
    afterTyping(this.#find, () => this.refresh());
    account.addEventListener('change', () => {
      byId('admin').hidden = byId('admin-link').hidden = !account.session?.is_admin;
      this.#show({ clients: NONE, lists: NONE, quarantine: NONE });
      setNote('admin-note', '');
      void this.refresh();
    });
  }

  async refresh(): Promise<void> {
    const [asked, find] = [++this.#asked, this.#find.value];
    if (!this.account.session?.is_admin) return;
    try {
      checkNoSecret(find);
      const view = await (await this.account.get(`v1/console/admin?${new URLSearchParams({ find })}`)).json();
      if (asked !== this.#asked) return;
      this.#show(view);
      if (this.#hasFailed) setNote('admin-note', '');
      this.#hasFailed = false;
    } catch (error) {
      this.#hasFailed = true;
      setNote('admin-note', `These are not up to date: ${messageOf(error)}.`, true);
    }
  }

  #show({ clients, lists, quarantine }: AdminView): void {
    const isFinding = this.#find.value !== '';
    const clientRows = clients.rows.map((client) => [
      [
        element('code', '', client.address),
        ...client.pubkeys.map((key) => element('small', '', element('code', '', key))),
      ],
      client.door,
      DURATION.format(client.connected_ms),
      whole(client.subscriptions),
      BYTES.format(client.unsent_bytes),
    ]);
    fillTable('clients', clientRows, noteOn(clients, 'Nobody is connected.', isFinding));
    const listRows = lists.rows.map(({ list, subject, value, reason }) => [
      element('code', '', value),
      `${list} ${SUBJECTS[subject]}`,
      reason || '–',
    ]);
    fillTable('lists', listRows, noteOn(lists, 'The lists are empty.', isFinding));
    fillList(
      byId('quarantine'),
      quarantine.rows.map((held) => ({ key: held.id, held })),
      ({ held }) => this.#rowOf(held),
    );
    setNote('quarantine-note', noteOn(quarantine, 'No event is held.', isFinding));
  }

  #rowOf({ id, pubkey, rule, address, held_at }: HeldRow): HTMLElement {
    const cells = [when(held_at), `by ${pubkey.slice(0, 8)}`, address ?? 'from the relay', `held by the rule ${rule}`];
    return disclosure(cells, async (row) => {
      const fault = element('p', 'bad');
      fault.role = 'alert';
      const button = (label: string, method: string, done: string, question?: string): HTMLElement => {
        const made = element('button', '', label);
        made.addEventListener('click', async () => {
          if (question && !confirm(question)) return;
          try {
            await this.account.manage(method, id);
            setNote('admin-note', `Event ${id.slice(0, 8)} was ${done}.`);
            byId('admin-note').focus({ preventScroll: true });
            await this.refresh();
          } catch (error) {
            fault.textContent = `It was not ${done}: ${messageOf(error)}.`;
          }
        });
        return made;
      };
      try {
        const event = wholeEvent(await (await this.account.get(`v1/console/quarantine/${id}`)).text());
        const buttons = [
          button('Release', 'releaseevent', 'released'),
          button('Drop', 'dropevent', 'dropped', 'Drop this event for good?'),
        ];
        row.append(event, element('div', 'buttons', ...buttons), fault);
      } catch (error) {
        row.append(fault);
        fault.textContent = `The event cannot be read: ${messageOf(error)}.`;
      }
    });
  }
}
