// An engine that compares no checksums would serve damage, or copy it into new files as sound. This looks for it first.

const ROUND_EVERY_MS = 10 * 60_000;
/** After each file of some megabytes, so that a round takes little of the disk. */
const REST_MS = 1000;

/** Never resolves once the patrol is stopped. */
export type Rest = () => Promise<void>;

/** Runs a round every ten minutes after the last has ended, until the returned function is called. */
export function startPatrol(round: (rest: Rest) => Promise<unknown>): () => void {
  let isStopped = false;
  let timer: NodeJS.Timeout | undefined;
  const after = (ms: number): Promise<void> =>
    new Promise((resolve) => {
      if (!isStopped) timer = setTimeout(resolve, ms).unref();
    });
  void (async (): Promise<void> => {
    for (;;) {
      await after(ROUND_EVERY_MS);
      // If the folder is gone, the store's own calls report that.
      await round(() => after(REST_MS)).catch(() => {});
    }
  })();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
