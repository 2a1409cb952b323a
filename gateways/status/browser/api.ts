// Requests to the relay. Every address is relative, so the page works under a proxy's path too.

export const HERE: string = new URL('.', location.href).href;
const PATIENCE_MS = 5000;

/** The relay itself has answered, and said no. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const response = await fetch(HERE + path, { signal: AbortSignal.timeout(PATIENCE_MS), ...init });
  if (response.ok) return response;
  const { error, message } = await response.json().catch(() => ({}));
  throw error && message ? new Refusal(response.status, message) : new Error(`status ${response.status}`);
}

/** A secret key that is pasted into the wrong field must not be sent. One in hex cannot be told from a public key. */
export function checkNoSecret(text: string): void {
  if (/nsec1\w{8}|"secret"\s*:/i.test(text)) throw new Error('that looks like a secret key, so it was not sent');
}
