import { REF_PREFIX } from '../carrier/refs.js';
import { printable } from '../files/progress.js';
import type { Trace } from './trace.js';

interface Node {
  readonly label: string;
  readonly isHop: boolean;
  readonly children: Node[];
  hasParent: boolean;
}

/** Deeper than this a tree is not indented further, since a long thread's lines would grow without bound. */
const MAX_INDENT = 240;

/** Carriers lead to hops and hops to carriers. A carrier that no hop made hangs under its sources. */
function nodesOf({ id: asked, root, carriers, hops }: Trace): Node[] {
  const known = new Map(carriers.map((carrier) => [carrier.id, carrier]));
  const [byId, nodes] = [new Map<string, Node>(), [] as Node[]];
  const add = (label: string, isHop: boolean): Node =>
    nodes[nodes.push({ label: printable(label), isHop, children: [], hasParent: false }) - 1] as Node;
  const carrierNode = (id: string): Node => {
    const { type = 'a carrier that this relay does not show', labels = [], signers = [] } = known.get(id) ?? {};
    const notes = [...labels, ...(signers.length > 1 ? [`signed by ${signers.length}`] : [])];
    const node =
      byId.get(id) ??
      add(
        `${id.replace(REF_PREFIX, '').slice(0, 12)} ${type}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}${id === asked ? ' *' : ''}`,
        false,
      );
    byId.set(id, node);
    return node;
  };
  const link = (parent: Node, child: Node): void => {
    parent.children.push(child);
    child.hasParent = true;
  };
  carrierNode(root);
  for (const { checkpoint, from, to, membrane, input, outcome, fault, cause, copy, outputs } of hops) {
    const hop = add(
      `#${checkpoint} ${from} → ${membrane ? `[${membrane}] → ` : ''}${to}: ${[outcome, fault, cause].filter(Boolean).join(', ')}`,
      true,
    );
    link(carrierNode(input), hop);
    if (copy) link(hop, carrierNode(copy));
    for (const output of outputs) link(copy ? carrierNode(copy) : hop, carrierNode(output));
  }
  for (const { id, sources } of carriers) {
    const node = carrierNode(id);
    for (const source of node.hasParent ? [] : sources) link(carrierNode(source), node);
  }
  return nodes;
}

function tree(trace: Trace): string {
  const [nodes, lines, shown] = [nodesOf(trace), [] as string[], new Set<Node>()];
  // Those with parents come last, and matter only where forged records have made a ring.
  for (const top of nodes.toSorted((a, b) => Number(a.hasParent) - Number(b.hasParent))) {
    const pending: [Node, string, string][] = shown.has(top) ? [] : [[top, '', '']];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [node, lead, indent] = next;
      lines.push(`${lead}${node.label}${shown.has(node) ? ' (see above)' : ''}`);
      const children = shown.has(node) ? [] : node.children.toReversed();
      shown.add(node);
      for (const [i, child] of children.entries())
        pending.push([
          child,
          indent + (i === 0 ? '└─ ' : '├─ '),
          (indent + (i === 0 ? '   ' : '│  ')).slice(0, MAX_INDENT),
        ]);
    }
  }
  return lines.join('\n');
}

function mermaid(trace: Trace): string {
  const names = new Map(nodesOf(trace).map((node, i) => [node, `n${i}`]));
  // All but plain words is written as character codes, so that a label cannot become markup or a directive.
  const text = (label: string): string =>
    `"${label.replace(/[^\p{L}\p{N} ,.→-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
  const boxes = [...names].map(
    ([{ label, isHop }, name]) => `  ${name}${isHop ? `([${text(label)}])` : `[${text(label)}]`}`,
  );
  const arrows = [...names].flatMap(([{ children }, name]) =>
    children.map((child) => `  ${name} --> ${names.get(child)}`),
  );
  return ['flowchart TD', ...boxes, ...arrows].join('\n');
}

export const TRACE_FORMATS = { tree, json: (trace: Trace): string => JSON.stringify(trace), mermaid };
