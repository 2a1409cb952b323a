/** Runs `work` when its turn comes. */
export type Turn = <Result>(work: () => Promise<Result>) => Promise<Result>;

export function oneAtATime(): Turn {
  let last: Promise<void> = Promise.resolve();
  const forget = (): void => {};
  return (work) => {
    const result = last.then(work);
    last = result.then(forget, forget);
    return result;
  };
}
