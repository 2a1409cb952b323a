// A graph file, read and checked.

import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { Protocols } from '../access/protocols.js';
import { Ruleset } from '../access/ruleset.js';
import { MAX_LINKS } from '../carrier/carrier.js';
import { CarrierProtocol } from '../carrier/protocol.js';
import { parsed, refOf } from '../carrier/refs.js';
import { COMMONS } from '../event/aether/carrier-kinds.js';
import { messageOf, quoted } from '../event/errors.js';
import { readTextFile } from '../files/text-file.js';
import { readYamlFile } from '../files/yaml-file.js';

/** The relay that the graph runs against, as the start of an edge. */
export const HOME = 'relay';
const CAPABILITIES = ['clock', 'random', 'network', 'filesystem', 'model'] as const;
export type Capability = (typeof CAPABILITIES)[number];
const MAX_CALLS = 1000;

const name = z
  .string()
  .regex(/^[A-Za-z][\w-]{0,63}$/, { error: 'must be a letter and then up to 63 letters, digits, _ or -' });
const fileOrInline = z.union([z.string(), z.looseObject({})]);
const httpUrl = z.url({ protocol: /^https?$/ });
const origin = httpUrl
  .refine((url) => !URL.canParse(url) || new URL(url).href === `${new URL(url).origin}/`, {
    error: 'must be an origin such as https://api.example, since all of that is granted, whatever its path',
  })
  .transform((url) => new URL(url).origin);

const receptorSchema = z.strictObject({
  source: z.string(),
  accepts: z.array(name).min(1),
  emits: z.array(name),
  determinism: z.enum(['deterministic', 'bounded_nondeterministic', 'nondeterministic']),
  capabilities: z.array(z.enum(CAPABILITIES)),
  /** What it reaches by those. Without a grant, a capability is of no use. */
  grants: z
    .strictObject({
      network: z.array(origin).optional(),
      filesystem: z.string().optional(),
      model: z.strictObject({ url: httpUrl, name: z.string(), key_env: z.string().optional() }).optional(),
    })
    .default({}),
  sandbox: z.strictObject({
    time_ms: z.int().min(1).max(600_000),
    memory_mb: z.int().min(1).max(1024),
    max_calls: z.int().min(1).max(MAX_CALLS).optional(),
  }),
  tenants: z.array(z.string()).default([COMMONS]),
});

const graphSchema = z.strictObject({
  name,
  /** Transforms that a carrier may have been through, in any graph. */
  max_depth: z
    .int()
    .min(1)
    .max(MAX_LINKS - 2)
    .default(16),
  /** Hops that may follow from one carrier that the relay delivers. */
  max_hops: z.int().min(1).max(100_000).default(1000),
  protocols: z.record(name, fileOrInline),
  membranes: z.record(name, fileOrInline).default({}),
  receptors: z.record(name, receptorSchema).default({}),
  /** Other relays. */
  relays: z.record(name, z.strictObject({ url: z.url(), relay_key: z.string().optional() })).default({}),
  edges: z.array(z.strictObject({ from: name, to: name, membrane: name.optional() })).min(1),
});

export interface Receptor extends Omit<z.output<typeof receptorSchema>, 'source'> {
  readonly name: string;
  readonly code: string;
  readonly codeRef: string;
  readonly maxCalls: number;
}

export interface Edge {
  /** Stays the same when other edges come and go. */
  readonly id: string;
  readonly from: string;
  readonly to: string;
  readonly membrane: string | undefined;
  readonly rules: Ruleset;
  /** Undefined on an edge to another relay. */
  readonly receptor: Receptor | undefined;
}

export interface Graph extends Pick<z.output<typeof graphSchema>, 'name' | 'max_depth' | 'max_hops' | 'relays'> {
  /** In the order given, in which one comes after its previous version. */
  readonly protocols: ReadonlyMap<string, CarrierProtocol>;
  /** Those and their reduced forms. */
  readonly known: Protocols;
  readonly edges: readonly Edge[];
}

function within<Result>(where: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new Error(`${where}: ${messageOf(error)}`);
  }
}

function lookUp<Item>(items: ReadonlyMap<string, Item>, key: string, what: string): Item {
  const item = items.get(key);
  if (item === undefined) throw new Error(`there is no ${what} ${quoted(key)}`);
  return item;
}

function receptorOf(key: string, { source, ...declared }: z.output<typeof receptorSchema>, folder: string): Receptor {
  const { determinism, capabilities, grants, sandbox } = declared;
  const unasked = Object.keys(grants).find((grant) => !capabilities.includes(grant as Capability));
  if (unasked) throw new Error(`it is granted ${unasked}, which is not among its capabilities`);
  if (determinism === 'deterministic' && capabilities.length > 0)
    throw new Error('a deterministic receptor has no capabilities');
  if (determinism === 'bounded_nondeterministic' && !sandbox.max_calls)
    throw new Error('bounded_nondeterministic needs sandbox.max_calls');
  const code = readTextFile(resolve(folder, source));
  const filesystem = grants.filesystem && resolve(folder, grants.filesystem);
  return {
    ...declared,
    grants: { ...grants, filesystem },
    name: key,
    code,
    codeRef: refOf(code),
    maxCalls: sandbox.max_calls ?? MAX_CALLS,
  };
}

/** Throws one line that names the part at fault. Paths are from the file's folder. */
export function readGraph(path: string): Graph {
  const [json, folder] = [readYamlFile(path), dirname(path)];
  return within(path, () => {
    const file = parsed(graphSchema, json, '');
    const each = <Given, Item>(
      part: string,
      given: Record<string, Given>,
      make: (value: Given, key: string) => Item,
    ): Map<string, Item> =>
      new Map(Object.entries(given).map(([key, value]) => [key, within(`${part}.${key}`, () => make(value, key))]));
    const loaded = (value: string | object): unknown =>
      typeof value === 'string' ? readYamlFile(resolve(folder, value)) : value;
    const known = new Protocols();
    const protocols = each('protocols', file.protocols, (value) => {
      const protocol = known.check(new CarrierProtocol(loaded(value)));
      for (const form of [protocol, protocol.reduced]) known.add(form);
      return protocol;
    });
    const rulesOf = (value: string | object): Ruleset =>
      new Ruleset(loaded(value), { carriers: true, usualStages: ['publish', 'egress'] });
    const membranes = each('membranes', file.membranes, rulesOf);
    const receptors = each('receptors', file.receptors, (declared, key) => {
      if (key === HOME || Object.hasOwn(file.relays, key)) throw new Error('a relay has that name');
      for (const protocol of [...declared.accepts, ...declared.emits]) lookUp(protocols, protocol, 'protocol');
      return receptorOf(key, declared, folder);
    });
    const edges = file.edges.map(({ from, to, membrane }, i) =>
      within(`edges.${i}`, (): Edge => {
        const sender = from === HOME ? undefined : lookUp(receptors, from, 'receptor');
        const receptor = Object.hasOwn(file.relays, to) ? undefined : lookUp(receptors, to, 'receptor or relay');
        if (sender && receptor && !sender.emits.some((protocol) => receptor.accepts.includes(protocol)))
          throw new Error(`${to} accepts nothing that ${from} emits`);
        if (file.edges.findIndex((other) => other.from === from && other.to === to) < i)
          throw new Error('another edge joins the same two');
        return {
          id: `${from}>${to}`,
          from,
          to,
          membrane,
          receptor,
          rules: membrane ? lookUp(membranes, membrane, 'membrane') : rulesOf({ rules: [] }),
        };
      }),
    );
    return { ...file, protocols, known, edges };
  });
}

/** Whether an edge is for carriers of this protocol at all. A reduced form goes wherever its whole one does. */
export function carries({ protocols }: Graph, { receptor }: Edge, ref: string): boolean {
  return (receptor?.accepts ?? [...protocols.keys()]).some(
    (key) => protocols.get(key)?.ref === ref || protocols.get(key)?.reduced.ref === ref,
  );
}
