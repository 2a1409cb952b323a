// Who is signed in. The signer and the token live in this object, and are stored nowhere.
import type { Session } from '../answers.js';
import { HERE, Refusal, request } from './api.js';
import type { Signer } from './signers.js';

const SESSION_PATH = 'v1/console/session';

interface SignedIn {
  readonly signer: Signer;
  readonly session: Session;
}

const rankOf = ({ session }: SignedIn): number => 2 * Number(session.is_admin) + Number(session.may_read);

export class Account extends EventTarget {
  /** The relay's clock less this device's, which may be off by more than a signature allows. */
  clockOffsetMs = 0;
  #current: SignedIn | undefined;
  #renewal: Promise<void> | undefined;

  get session(): Session | undefined {
    return this.#current?.session;
  }

  /** As whichever of the signers may see the most. */
  async signIn(signers: readonly Signer[]): Promise<void> {
    const opened = await Promise.all(signers.map((signer) => this.#open(signer)));
    this.#become(opened.sort((a, b) => rankOf(b) - rankOf(a))[0]);
  }

  signOut(): void {
    this.#become(undefined);
  }

  /** A token that has run out, or is from before a restart, is renewed once. */
  async get(path: string, init: RequestInit = {}): Promise<Response> {
    const send = (): Promise<Response> =>
      request(path, { ...init, headers: this.session ? { Authorization: `Console ${this.session.token}` } : {} });
    const used = this.#current;
    try {
      return await send();
    } catch (error) {
      if (!used || !(error instanceof Refusal) || error.status !== 401) throw error;
      this.#renewal ??= this.#renew(used).finally(() => {
        this.#renewal = undefined;
      });
      await this.#renewal;
      return send();
    }
  }

  /** NIP-86. A token only reads, so each change has a signature of its own. */
  async manage(method: string, ...params: string[]): Promise<void> {
    if (!this.#current) throw new Error('sign in first');
    const body = JSON.stringify({ method, params });
    const headers = {
      'Content-Type': 'application/nostr+json+rpc',
      Authorization: await this.#sign(this.#current.signer, '', body),
    };
    const { error } = await (await request('', { method: 'POST', headers, body })).json();
    if (error) throw new Error(error);
  }

  #sign(signer: Signer, path: string, body: string): Promise<string> {
    return signer(HERE + path, body, Math.floor((Date.now() + this.clockOffsetMs) / 1000));
  }

  async #open(signer: Signer): Promise<SignedIn> {
    const headers = { Authorization: await this.#sign(signer, SESSION_PATH, '') };
    return { signer, session: await (await request(SESSION_PATH, { method: 'POST', headers })).json() };
  }

  /** If it fails, the visitor is signed out, or an extension would be asked again and again. */
  async #renew(used: SignedIn): Promise<void> {
    if (this.#current !== used) return;
    const renewed = await this.#open(used.signer).catch(() => undefined);
    if (this.#current !== used) return;
    if (renewed?.session.is_admin === used.session.is_admin) this.#current = renewed;
    else this.#become(renewed);
  }

  #become(signedIn: SignedIn | undefined): void {
    this.#current = signedIn;
    this.dispatchEvent(new Event('change'));
  }
}
