import { Departures } from '../access/leaving/departures.js';
import { Membrane } from '../access/membrane.js';
import { WritePolicy } from '../access/plugin/write-policy.js';
import type { Relay } from '../relay/relay.js';
import type { Config } from './config.js';
import { type Log, throttled } from './log.js';

export interface RunningMembrane {
  readonly membrane: Membrane;
  readonly departures: Departures;
  /** Reads the rule file again. If it is broken, this throws and the old rules stay. */
  reloadRules(): void;
  /** Before the relay closes. */
  stop(): Promise<void>;
  /** After it has, since its last events are still to be judged. */
  close(): void;
}

function startWritePolicy(relay: Relay, program: string, seconds: number, log: Log): WritePolicy {
  const [info, error] = [throttled(log, 'info'), throttled(log, 'error')];
  return new WritePolicy(program, seconds * 1000, relay.now, {
    said: (text) => info(text, { text }, 'the write policy says'),
    failed: (cause) => error('failed', { cause }, 'the write policy failed, and will be started again'),
  });
}

/** Adds the operator's policies, in the order in which they judge an event. */
export async function startMembrane(
  relay: Relay,
  config: Config,
  log: Log,
  onNewRules = (): unknown => undefined,
): Promise<RunningMembrane> {
  // CEL, YAML and JSON Schema are loaded only where there are rules or carriers.
  const ruleFile = config.policy !== undefined || config.carriers ? await import('./rule-file.js') : undefined;
  const [inspector, info] = [ruleFile?.openInspector(config, log), throttled(log, 'info')];
  const departures = await Departures.start(relay, ({ id }) =>
    info('vanish', { id }, "a request to vanish names none of this relay's URLs, and has no effect; see --public-url"),
  );
  try {
    const membrane = await Membrane.start(relay, inspector, departures, config);
    await departures.answerTo(config.publicUrl);
    const { writePolicy, writePolicySeconds } = config;
    const plugin =
      writePolicy === undefined ? undefined : startWritePolicy(relay, writePolicy, writePolicySeconds, log);
    if (plugin) relay.addPolicy(plugin);
    relay.addPolicy(departures.takingRequests);
    const onChange = (): void => {
      membrane.followRules();
      onNewRules();
    };
    const rules = inspector && ruleFile?.followRules(config, inspector, log, onChange);
    const stop = (): Promise<void> => {
      rules?.stop();
      return departures.eraser.stop();
    };
    return { membrane, departures, reloadRules: () => rules?.reload(), stop, close: () => plugin?.stop() };
  } catch (error) {
    await departures.eraser.stop();
    throw error;
  }
}
