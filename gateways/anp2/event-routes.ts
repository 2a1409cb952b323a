// The routes that answer with events.
import type { Context } from 'hono';
import { isHex } from '../../src/event/bytes/bytes.js';
import { encodeUtf8 } from '../../src/event/bytes/platform.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { ALL_BRANCHES } from '../../src/society/government/branches.js';
import { KIND } from '../../src/society/kinds.js';
import { ascending } from '../../src/society/ledger/entry.js';
import type { Reader } from '../../src/society/reader.js';
import type { HttpEnv } from '../common/gateway.js';
import { errorBody } from '../common/refusal.js';
import { hexKey, parseAnp2Filter, switchOf, withoutBeats } from './filter.js';
import { gather, plain, type Rendered, sendList, sendValue } from './render.js';
import { unknownBranches } from './views/branches.js';
import { notFound } from './views/view.js';

export type Route = (context: Context<HttpEnv>, reader: Reader, query: JsonObject, anp2: Anp2) => Promise<Response>;

const DEFAULT_LIMIT = 100;

async function* rendered(
  pages: AsyncIterable<EventRecord[]>,
  render: (event: EventRecord) => Uint8Array,
): AsyncGenerator<Rendered[]> {
  for await (const page of pages) yield page.map((event) => ({ json: render(event) }));
}

const listEvents: Route = async (context, asked, query, anp2) => {
  const { society, lens } = asked;
  const filter = parseAnp2Filter(query, DEFAULT_LIMIT);
  if (query.resolve === undefined || switchOf(query, 'resolve')) await anp2.lookUp?.(filter);
  // §11.3.3: a fork may exist elsewhere, so this is no error.
  const unknown = await unknownBranches(asked);
  if (unknown.length > 0) context.env.outgoing.setHeader('X-ANP-Branch-Unknown', unknown.join(','));
  const reader = asked.with({ branches: lens.branches?.filter((name) => !unknown.includes(name)) });
  const [placeholders, isHighTrust] = [
    switchOf(query, 'placeholders'),
    society.standing.topPercent.has(lens.agent ?? ''),
  ];
  if (!placeholders && !isHighTrust)
    return sendList(context, rendered(reader.pages(filter, withoutBeats(filter, reader.shows)), reader.render));

  // §7.1: these readers are told of what they are not shown.
  const withheld = new Map<string, EventRecord['createdAt']>();
  const accept = (event: EventRecord): boolean => {
    if (reader.obstacleTo(event) !== 'hidden' || reader.isOverwritten(event)) return reader.shows(event);
    withheld.set(event.id, event.createdAt);
    return placeholders;
  };
  let oldest = 0n;
  const render = (event: EventRecord): Uint8Array => {
    oldest = event.createdAt;
    if (!withheld.has(event.id)) return reader.render(event);
    return encodeUtf8(JSON.stringify(['hidden', event.id, ...(isHighTrust ? [reader.hiddenMeta(event)] : [])]));
  };
  const items = await gather(rendered(reader.pages(filter, withoutBeats(filter, accept)), render));
  // The store is read a little past the limit.
  const count = [...withheld.values()].filter((createdAt) => items.length < filter.limit || createdAt >= oldest).length;
  if (isHighTrust) context.env.outgoing.setHeader('X-ANP-Hidden-Count', count);
  return sendList(context, [items]);
};

const oneEvent: Route = async (context, reader) => {
  const id = context.req.param('id')?.toLowerCase();
  const event = isHex(id, 32)
    ? (
        await reader.byIds(
          [id],
          (found) => found,
          () => true,
        )
      ).get(id)
    : undefined;
  // §11.3.6: an id holds across branches.
  const obstacle = event && reader.with({ branches: [ALL_BRANCHES] }).obstacleTo(event);
  if (!event) throw notFound('event');
  if (obstacle === 'revoked') return context.json(errorBody('revoked', 'its author has revoked this event'), 410);
  if (obstacle === 'hidden') return context.json(errorBody('hidden', 'trusted agents have flagged this event'), 404);
  return sendValue(context, plain(reader.render(event)));
};

const history: Route = async (context, reader, query) => {
  const authors = hexKey(context.req.param('agent'), 'agent_id');
  const filter = parseAnp2Filter({ ...query, authors, kind: query.kind ?? query.kinds ?? KIND.profile }, Infinity);
  const events = await gather(reader.pages(filter, reader.allows));
  events.sort((a, b) => Number(a.createdAt - b.createdAt) || ascending(a.id, b.id));
  return sendList(context, [events.map((event) => ({ json: reader.render(event) }))]);
};

export const EVENT_ROUTES: Record<string, Route> = {
  '/events': listEvents,
  '/events/:id': oneEvent,
  '/history/:agent': history,
};
