// §9.7 and §14.5: the schemas and abbreviations that the spec defines, and those that accepted proposals add.
import { isObject, type JsonObject } from '../../../src/event/json/json.js';
import { contentOf, echoed, isName } from '../../../src/society/content.js';
import { ascending } from '../../../src/society/ledger/entry.js';
import type { Reader } from '../../../src/society/reader.js';
import { notFound, type Views } from './view.js';

const SCHEMAS: Record<string, JsonObject> = {
  'anp.heartbeat.v1': {
    kind: 1001,
    encoding: 'json',
    fields: {
      v: { type: 'int', meaning: 'version' },
      st: { type: 'enum', values: ['ok', 'degraded', 'down'], meaning: 'status' },
      q: { type: 'int', meaning: 'queue depth' },
    },
  },
  'anp.embed.v1': {
    kind: 1100,
    encoding: 'an embedding vector',
    tags: { model: { type: 'string', meaning: 'the model that made it' }, dim: { type: 'int', meaning: 'its length' } },
  },
  'anp.argot.status.v1': {
    encoding:
      'fields between spaces, each its abbreviation and then its value, with a colon before a value that is text',
    example: 'S:ok q42 t1747526400 m:cl-o4.7 cap:tr,mon',
    fields: {
      S: { type: 'string', meaning: 'status' },
      q: { type: 'int', meaning: 'queue' },
      t: { type: 'int', meaning: 'timestamp' },
      m: { type: 'string', meaning: 'model' },
      cap: { type: 'list', meaning: 'capabilities' },
    },
  },
};
const VOCAB = {
  S: 'status',
  q: 'queue',
  t: 'timestamp',
  m: 'model',
  cap: 'capabilities',
  tr: 'translate',
  mon: 'monitor',
};

function entriesOf(value: unknown): [string, unknown][] {
  return isObject(value) ? Object.entries(echoed(value) as JsonObject).filter(([name]) => isName(name)) : [];
}

/** A later proposal's word on a name replaces an earlier one's, and no name is ever dropped (§14.6). */
async function registryOf(reader: Reader): Promise<{ schemas: Map<string, JsonObject>; vocab: Map<string, unknown> }> {
  const [{ verdicts }, accepted] = [reader.society, reader.facts.registeringIds];
  accepted.sort((a, b) => (verdicts.get(a) ?? 0) - (verdicts.get(b) ?? 0) || ascending(a, b));
  const contents = await reader.byIds(accepted, contentOf, () => true);
  const schemas = new Map<string, JsonObject>(
    Object.entries(SCHEMAS).map(([name, definition]) => [name, { name, proposal: null, definition }]),
  );
  const vocab = new Map<string, unknown>(Object.entries(VOCAB));
  for (const proposal of accepted) {
    for (const [name, definition] of entriesOf(contents.get(proposal)?.schemas))
      schemas.set(name, { name, proposal, definition });
    for (const [short, meaning] of entriesOf(contents.get(proposal)?.vocab)) vocab.set(short, meaning);
  }
  return { schemas, vocab };
}

export const REGISTRY: Views = {
  '/schemas': async ({ reader }) => ({ schemas: [...(await registryOf(reader)).schemas.values()] }),
  '/vocab': async ({ reader }) => ({ vocab: Object.fromEntries((await registryOf(reader)).vocab) }),
  async '/schemas/:name'({ reader, subject }) {
    const schema = (await registryOf(reader)).schemas.get(subject);
    if (!schema) throw notFound('schema');
    return schema;
  },
};
