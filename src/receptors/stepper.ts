// Moves a run on by one hop at a time. It works on the journal alone.
import { createHmac } from 'node:crypto';
import { isReducedCopy } from '../access/reduce.js';
import { RELEASED } from '../access/waivers.js';
import { type Carrier, withSignature } from '../carrier/carrier.js';
import { didOfSigner, openCarrier, signCarrierEvent, signProtocolEvent } from '../carrier/events.js';
import type { CarrierProtocol } from '../carrier/protocol.js';
import { refOf } from '../carrier/refs.js';
import { RelayError } from '../event/errors.js';
import type { EventRecord } from '../event/record.js';
import { firstTagValue } from '../event/rules.js';
import { createSigner, type Signer } from '../event/sign.js';
import { perform } from './capabilities.js';
import { carries, type Edge, type Graph, HOME } from './graph.js';
import { Hopper, type HopResult } from './hop.js';
import { type HopRecord, signHopEvent } from './hop-record.js';
import type { Journal, Letter, PastHop, Task } from './journal.js';
import { ReceptorFailure } from './sandbox.js';

/** Stands as the emitter of membranes' copies. No edge starts there, so the relay's echo of one goes nowhere. */
const A_MEMBRANE = '';
const MAX_RECORDED_LENGTH = 16 * 1024 * 1024;

function hashOf(event: EventRecord): string {
  return firstTagValue(event.tags, 'carrier') ?? '';
}

export class Stepper {
  readonly #runner: Signer;
  readonly #hopper: Hopper;

  constructor(
    private readonly graph: Graph,
    private readonly journal: Journal,
    private readonly secret: Uint8Array,
    private readonly onHop: (record: HopRecord) => void,
  ) {
    this.#runner = createSigner('aether', secret);
    this.#hopper = new Hopper(graph);
    journal.atomically(() => {
      for (const protocol of graph.protocols.values()) this.#postProtocol(HOME, protocol);
    });
  }

  /** One of the graph's own carriers that comes back with more signatures tries its edges again. */
  receive(event: EventRecord): void {
    let carrier: Carrier;
    try {
      carrier = openCarrier(event);
    } catch (error) {
      // Its tags are then nobody's word, and could stand in the way of the carrier that they name.
      if (error instanceof RelayError) return;
      throw error;
    }
    const sources = isReducedCopy(carrier) ? carrier.signal.derived_from : [];
    // The relay's own membrane has copied what the graph emitted. Taken as new, that would go round for ever.
    const isEcho = sources.length > 0 && sources.every((hash) => this.journal.emitterOf(hash) !== undefined);
    if (!isEcho) this.#route(this.journal.emitterOf(hashOf(event)) ?? HOME, event, event.id);
  }

  async step(task: Task, stop: AbortSignal): Promise<void> {
    const { graph, journal } = this;
    const { event, origin } = task;
    const edge = graph.edges.find(({ id }) => id === task.edge);
    const passage = `passed ${task.edge} ${hashOf(event)}`;
    if (!edge || journal.isDone(passage)) return journal.finish(task);

    const [membrane, receptor] = [this.#signerOf(`membrane ${edge.membrane}`), this.#signerOf(`receptor ${edge.to}`)];
    const answers: [string, string][] = [];
    const circumstances = {
      now: Date.now(),
      released: task.released === 1,
      membraneDid: didOfSigner(membrane),
      receptorDid: didOfSigner(receptor),
      answers,
    };
    const result =
      journal.hopsFrom(origin) >= graph.max_hops
        ? ({ outcome: 'bounded', cause: `${graph.max_hops} hops have followed from one carrier` } as const)
        : await this.#hopper.take(edge, event, {
            ...circumstances,
            waived: circumstances.released ? RELEASED : undefined,
            async answer(asker, call) {
              const answer = await perform(asker, call, stop);
              answers.push([refOf(call.toWellFormed()), answer]);
              if (answers.reduce((sum, [, text]) => sum + text.length, 0) <= MAX_RECORDED_LENGTH) return answer;
              throw new ReceptorFailure(
                'memory',
                `its calls were answered with more than ${MAX_RECORDED_LENGTH} characters`,
              );
            },
          });
    if (typeof result === 'number') return journal.putOff(task, Date.now() + result);

    const record = journal.atomically(() => {
      const made = this.#recordOf(edge, event, result);
      this.#note({ ...task, record: made, circumstances });
      journal.finish(task);
      // What a membrane stopped may pass later, with another signature.
      if (result.outcome !== 'denied' && result.outcome !== 'quarantined') journal.markDone(passage);
      const { copy, outputs = [] } = result;
      const relay = edge.receptor ? HOME : edge.to;
      if (copy) this.#emit(relay, A_MEMBRANE, membrane, copy.carrier, made.checkpoint);
      else if (result.outcome === 'sent') this.#postCarrier(relay, event, made.checkpoint);
      for (const output of outputs)
        this.#route(edge.to, this.#emit(HOME, edge.to, receptor, output, made.checkpoint), origin);
      return made;
    });
    this.onHop(record);
  }

  /** Records that a relay will not take a carrier. One that it finds invalid first goes once more, behind its protocol. */
  refused(relay: string, { event, hop }: Letter, { code, message: cause }: RelayError): void {
    const past = hop === null ? undefined : this.journal.hopAt(hop);
    if (!past) return;
    if (code === 'validation_failed' && this.journal.markDone(`resent ${relay} ${event.id}`)) {
      this.#postProtocol(relay, this.#protocolOf(event), true);
      this.journal.post(relay, event, hop);
      return;
    }
    const { graph, from, to } = past.record;
    const record = {
      graph,
      checkpoint: this.journal.nextCheckpoint,
      from: relay === HOME ? to : from,
      to: relay,
      input: hashOf(event),
      outcome: 'refused' as const,
      cause: cause.slice(0, 500).toWellFormed(),
      outputs: [],
    };
    this.#note({ ...past, event, record, circumstances: { ...past.circumstances, now: Date.now(), answers: [] } });
    this.onHop(record);
  }

  close(): Promise<void> {
    return this.#hopper.close();
  }

  #signerOf(role: string): Signer {
    return createSigner('aether', createHmac('sha256', this.secret).update(`${this.graph.name} ${role}`).digest());
  }

  #recordOf(
    { from, to, membrane, receptor }: Edge,
    event: EventRecord,
    { outcome, fault, cause, copy, outputs = [] }: HopResult,
  ): HopRecord {
    const place = {
      graph: this.graph.name,
      checkpoint: this.journal.nextCheckpoint,
      from,
      to,
      membrane,
      code: receptor?.codeRef,
    };
    return {
      ...place,
      input: hashOf(event),
      outcome,
      fault,
      cause: cause?.toWellFormed(),
      copy: copy?.carrier.signal.id,
      outputs: outputs.map(({ signal }) => signal.id),
    };
  }

  #note(hop: PastHop): void {
    this.journal.addHop(hop);
    this.journal.post(HOME, signHopEvent(this.#runner, hop.record, hop.event, hop.circumstances.now));
  }

  #route(from: string, event: EventRecord, origin: string): void {
    for (const edge of this.graph.edges) {
      const fits = edge.from === from && carries(this.graph, edge, firstTagValue(event.tags, 'protocol') ?? '');
      if (fits && this.journal.markDone(`offered ${edge.id} ${event.id}`)) this.journal.enqueue(edge.id, event, origin);
    }
  }

  /** The runner signs too and is the event's author, so a relay's lists and tenants need to know only its key. */
  #emit(relay: string, node: string, emitter: Signer, carrier: Carrier, hop: number): EventRecord {
    const event = signCarrierEvent(this.#runner, withSignature(carrier, emitter));
    this.journal.noteEmitted(carrier.signal.id, node);
    this.#postCarrier(relay, event, hop);
    return event;
  }

  #postCarrier(relay: string, event: EventRecord, hop: number): void {
    this.#postProtocol(relay, this.#protocolOf(event));
    if (this.journal.markDone(`posted ${relay} ${event.id}`)) this.journal.post(relay, event, hop);
  }

  /** Undefined if the graph has since dropped it. */
  #protocolOf(event: EventRecord): CarrierProtocol | undefined {
    return this.graph.known.get(firstTagValue(event.tags, 'protocol') ?? '');
  }

  #postProtocol(relay: string, protocol: CarrierProtocol | undefined, again = false): void {
    if (!protocol) return;
    this.#postProtocol(relay, this.graph.known.get(protocol.document.previous ?? ''), again);
    if (this.journal.markDone(`posted ${relay} ${protocol.ref}`) || again)
      this.journal.post(relay, signProtocolEvent(this.#runner, protocol));
  }
}
