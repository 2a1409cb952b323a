/** Waits for a connection to open. On failure it is given up; after success the signal has no effect. */
export async function whileOpening<T>(
  opening: Promise<T>,
  signal: AbortSignal | undefined,
  giveUp?: () => void,
): Promise<T> {
  let onAbort = (): void => {};
  const aborted = new Promise<never>((_, reject) => {
    onAbort = () => reject(signal?.reason);
  });
  if (signal?.aborted) onAbort();
  signal?.addEventListener('abort', onAbort);
  try {
    return await Promise.race([aborted, opening]);
  } catch (error) {
    giveUp?.();
    throw error;
  } finally {
    signal?.removeEventListener('abort', onAbort);
  }
}
