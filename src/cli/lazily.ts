import type { Command } from 'commander';

type Action = (flags: never, ...words: never[]) => Promise<void> | void;

/** Gives a command the action of that name, which is loaded late so that other commands start without its code. */
export function lazily<Name extends string>(
  command: Command,
  load: () => Promise<{ ACTIONS: Record<Name, Action> }>,
  name: NoInfer<Name>,
): Command {
  return command.action(async () =>
    (await load()).ACTIONS[name](command.opts() as never, ...(command.processedArgs as never[])),
  );
}
