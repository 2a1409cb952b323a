// The dialog, and the corner of the page that says who is signed in.
import type { Account } from './account.js';
import { HERE, messageOf } from './api.js';
import { byId, setContent } from './dom.js';
import type * as Signers from './signers.js';

export function explainSignIn(hasAdmins: boolean): void {
  const text = hasAdmins
    ? 'An admin sees connected clients, the lists and the quarantine. Any other key sees the events that it may read.'
    : 'A key sees the events that it may read. To see clients, the lists and the quarantine, start the relay with --admin-key.';
  setContent(byId('sign-in-why'), text);
}

export function offerSignIn(account: Account): void {
  const [dialog, secret, fault] = [
    byId<HTMLDialogElement>('sign-in'),
    byId<HTMLInputElement>('secret'),
    byId('sign-in-fault'),
  ];
  const attempt = async (choose: (signers: typeof Signers) => Signers.Signer[]): Promise<void> => {
    setContent(fault, '');
    try {
      await account.signIn(choose(await import('./signers.js')));
      dialog.close();
      byId('sign-out').focus();
    } catch (error) {
      const message = messageOf(error);
      const advice = message.includes('its u tag')
        ? ` To sign in at this address, start the relay with --public-url ${HERE}`
        : '';
      setContent(fault, `Could not sign in: ${message}.${advice}`);
    }
  };
  byId('plain-http').hidden = isSecureContext;
  byId('open-sign-in').addEventListener('click', () => dialog.showModal());
  byId('cancel').addEventListener('click', () => dialog.close());
  byId('extension').addEventListener('click', () => attempt((signers) => signers.signersOfExtension()));
  byId('sign-in-form').addEventListener('submit', (event) => {
    event.preventDefault();
    const { value } = secret;
    secret.value = '';
    void attempt((signers) => signers.signersOfSecret(value));
  });
  dialog.addEventListener('close', () => {
    secret.value = '';
    setContent(fault, '');
  });
  byId('sign-out').addEventListener('click', () => {
    account.signOut();
    byId('open-sign-in').focus();
  });
  account.addEventListener('change', () => {
    const { session } = account;
    byId('open-sign-in').hidden = session !== undefined;
    byId('sign-out').hidden = session === undefined;
    setContent(
      byId('who'),
      session ? `${session.pubkey.slice(0, 8)} · ${session.is_admin ? 'admin' : 'not an admin'}` : '',
    );
  });
}
