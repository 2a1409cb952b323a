// Gathers neighbouring publishes, acks or events of the `binary` format into one frame.
import { Builder, type Offset } from 'flatbuffers';
import { wrap } from './envelope.js';
import { AckBatch, EventBatch, MessageType, PublishBatch } from './generated/aether.js';

export const MAX_BATCH_ITEMS = 1024;
/** Small enough that the reader starts on one batch while the next is on its way. A larger item travels alone. */
const BATCH_BYTES = 32 * 1024;

const FINISH_BATCH = {
  [MessageType.PUBLISH]: (builder: Builder, items: Offset[]): Offset =>
    PublishBatch.createPublishBatch(builder, PublishBatch.createEventsVector(builder, items)),
  [MessageType.EVENT]: (builder: Builder, items: Offset[]): Offset =>
    EventBatch.createEventBatch(builder, EventBatch.createDeliveriesVector(builder, items)),
  [MessageType.ACK]: (builder: Builder, items: Offset[]): Offset =>
    AckBatch.createAckBatch(builder, AckBatch.createAcksVector(builder, items)),
};

export interface BatchItem {
  readonly type: keyof typeof FINISH_BATCH;
  /** About how many bytes `write` adds. */
  readonly length: number;
  write(builder: Builder): Offset;
}

/** A finished frame, or a part of one. */
export type Outgoing = Uint8Array | BatchItem;

const frameBuilder = new Builder(2 * BATCH_BYTES);

export function binaryFrame(type: MessageType, writeRoot: (builder: Builder) => Offset): Uint8Array {
  frameBuilder.clear();
  frameBuilder.finish(writeRoot(frameBuilder));
  return wrap(type, frameBuilder.asUint8Array());
}

/** Keeps the order: a batch ends where a message of another type comes between. */
export function toFrames(queue: readonly Outgoing[]): Uint8Array[] {
  const frames: Uint8Array[] = [];
  let batch: BatchItem[] = [];
  let batchBytes = 0;
  const endBatch = (): void => {
    const type = batch[0]?.type;
    if (type === undefined) return;
    const writeItems = (builder: Builder): Offset[] => batch.map((item) => item.write(builder));
    frames.push(binaryFrame(type, (builder) => FINISH_BATCH[type](builder, writeItems(builder))));
    batch = [];
    batchBytes = 0;
  };
  for (const next of queue) {
    if (next instanceof Uint8Array) {
      endBatch();
      frames.push(next);
      continue;
    }
    if (next.type !== batch[0]?.type || batch.length === MAX_BATCH_ITEMS || batchBytes + next.length > BATCH_BYTES) {
      endBatch();
    }
    batch.push(next);
    batchBytes += next.length;
  }
  endBatch();
  return frames;
}
