// What SSE and the WebSocket both send.
import { isDeepStrictEqual } from 'node:util';
import type { RelayError } from '../../src/event/errors.js';
import { authorsOf, type Filter, tagged } from '../../src/event/filter/filter.js';
import type { JsonObject } from '../../src/event/json/json.js';
import type { EventRecord } from '../../src/event/record.js';
import { nsToSeconds } from '../../src/event/time.js';
import { oneAtATime } from '../../src/relay/turn.js';
import type { Anp2 } from '../../src/society/anp2.js';
import { idsIn } from '../../src/society/content.js';
import { type Interests, interestsOf, isMeantFor, RECENT_POSTS, recentPosts } from '../../src/society/interests.js';
import { KIND, POST_KINDS } from '../../src/society/kinds.js';
import { beaconExpiry } from '../../src/society/ledger/beacons.js';
import { isFlagOf } from '../../src/society/ledger/flags.js';
import { type Reader, type Search, withMeta } from '../../src/society/reader.js';
import { hexKey, parseAnp2Filter, withoutBeats } from './filter.js';
import { beaconEvents } from './views/discovery.js';
import { recommend } from './views/recommendations.js';
import { checkAdmitted } from './views/view.js';

/** At the start of a stream. */
const MAX_NOTICES = 100;
const MAX_BEACONS = 100;
const RECOMMENDED = 20;
const RECOMMEND_MS = 5 * 60_000;
const SETTING_KINDS: readonly number[] = [KIND.capability, KIND.follow, KIND.revoke];

export interface Outlet {
  /** `logged` is the event if it comes in its place in the log, so that a client can resume from it. */
  send(json: Uint8Array, logged?: EventRecord): void;
  failed(error: RelayError): void;
}

/** One subscription, by a filter or `for` an agent. */
export class Stream {
  readonly #cleanups: (() => void)[] = [];
  #open = true;
  #replacing = false;

  /** Throws a RelayError. It ends when the peer drops the subscription. */
  constructor(
    private readonly anp2: Anp2,
    private readonly reader: Reader,
    private readonly id: string,
    private readonly outlet: Outlet,
    request: { filter: JsonObject; limit: number | 'live only'; after?: string | undefined },
  ) {
    const { filter, limit, after } = request;
    if (filter.for) this.#openInbox(hexKey(filter.for, 'for'), after);
    else {
      const parsed = parseAnp2Filter(filter, limit === 'live only' ? 0 : limit);
      if (limit === 'live only') this.#subscribe([{ ...parsed, limit: 0 }], withoutBeats(parsed, reader.shows), after);
      else this.#subscribe([parsed], reader.shows, after);
    }
    const { agent } = reader.lens;
    if (!agent) return;
    this.#cleanups.push(anp2.pushes.listen(agent, { turned: (id) => this.#notify([id]) }));
    this.#notify([...anp2.watch.hiddenOf(agent)].slice(-MAX_NOTICES));
  }

  #subscribe(
    filters: readonly Filter[],
    accept: (event: EventRecord) => boolean,
    after?: string,
    caughtUp = (): void => {},
  ): void {
    const { reader, outlet } = this;
    this.#replacing = true;
    reader.peer.unsubscribe(this.id);
    this.#replacing = false;
    const closed = (): void => {
      if (!this.#replacing) this.#close();
    };
    const event = (record: EventRecord): void => outlet.send(reader.render(record), record);
    reader.peer.subscribe(this.id, filters, { accept, event, caughtUp, failed: outlet.failed, closed }, after);
  }

  #close(): void {
    this.#open = false;
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  }

  #fail(error: unknown): void {
    if (!this.#open) return;
    this.#close();
    this.reader.peer.unsubscribe(this.id);
    this.outlet.failed(this.anp2.relay.refusalFor(error));
  }

  #sendWhenRead(reading: Promise<Uint8Array[]>): void {
    reading.then(
      (messages) => {
        for (const json of this.#open ? messages : []) this.outlet.send(json);
      },
      (error: unknown) => this.#fail(error),
    );
  }

  /** §7.2: an author is told of its hidden events whatever it subscribed to, and again when one is shown. */
  #notify(ids: readonly string[]): void {
    if (ids.length === 0) return;
    const reader = this.reader.with({ branches: ['all'], asOf: Infinity });
    const notice = (event: EventRecord): Uint8Array =>
      reader.hiddenMeta(event) ? reader.render(event) : withMeta(event, { hidden: false });
    this.#sendWhenRead(reader.sample({ ids: new Set(ids), limit: ids.length }).then((events) => events.map(notice)));
  }

  /** §12.1, §12.5 and §12.7: beacons that match, what is followed, recommendations, and for the most trusted, appeals. */
  #openInbox(agent: string, after: string | undefined): void {
    const { anp2, reader } = this;
    checkAdmitted({ reader, subject: agent });
    let posts: EventRecord[] = [];
    const pushed = new Set<string>();
    // What was missed is read once the interests are known, and read on from there if they change meanwhile.
    let resuming: 'not yet' | 'under way' | undefined = after === undefined ? undefined : 'not yet';
    let lastSeq = 0;
    const accept = (event: EventRecord): boolean => {
      if (resuming && event.seq <= lastSeq) return false;
      lastSeq = event.seq;
      if (pushed.has(event.id) || event.pubkey === agent || !reader.shows(event)) return false;
      if (event.kind === KIND.flag) return reader.lens.agent === agent && this.#isAppealFor(agent, event);
      if (event.kind !== KIND.beacon) return true;
      if (pushed.size < MAX_BEACONS * 10) pushed.add(event.id);
      return beaconExpiry(nsToSeconds(event.createdAt), event) > reader.now;
    };
    let searched: Search[] = [];
    let isDue = false;
    const search = (searches: Search[]): void => {
      if (isDeepStrictEqual(searches, searched)) return;
      searched = searches;
      const filters = searches.map((each): Filter => ({ ...each, protocols: ['anp2'] }));
      const caughtUp = (): void => {
        if (resuming === 'under way' && searched === searches) resuming = undefined;
      };
      this.#subscribe(filters, accept, resuming && after, caughtUp);
    };
    const inTurn = oneAtATime();
    const follow = (): Promise<Interests> =>
      inTurn(async () => {
        const interests = await interestsOf(reader, agent, posts);
        if (this.#open && resuming !== 'not yet') search(inboxSearches(interests));
        return interests;
      });
    const published = (event: EventRecord): void => {
      if (!reader.peer.mayRead(event)) return;
      if (POST_KINDS.has(event.kind)) posts = [event, ...posts].slice(0, RECENT_POSTS);
      else if (!SETTING_KINDS.includes(event.kind)) return;
      // Once for all that the agent has in one commit, and not in the way of its acknowledgements.
      if (isDue) return;
      isDue = true;
      setImmediate(() => {
        isDue = false;
        if (this.#open) follow().catch((error: unknown) => this.#fail(error));
      });
    };
    const recommendations = async (): Promise<Uint8Array[]> => {
      const items = await recommend(anp2, reader, agent, RECOMMENDED);
      return items.length > 0 ? [anp2.sign(KIND.recommendation, [['p', agent]], { items }).json] : [];
    };
    const opening = async (): Promise<Uint8Array[]> => {
      await follow();
      const stored = await recentPosts(reader, agent);
      posts = [...posts, ...stored].slice(0, RECENT_POSTS);
      if (!this.#open) return [];
      resuming &&= 'under way';
      const interests = await follow();
      const waiting = await reader.facts.beacons((beacon) => isMeantFor(interests, beacon) && !pushed.has(beacon.id));
      const beacons = waiting.slice(0, MAX_BEACONS);
      for (const { id } of beacons) pushed.add(id);
      return [...(await beaconEvents(reader, beacons)).map(reader.render), ...(await recommendations())];
    };
    // It must be subscribed from the start, since that is how it learns of its end.
    search([{ kinds: new Set([KIND.beacon]), tags: tagged('p', resuming ? [] : [agent]), limit: 0 }]);
    const timer = setInterval(() => this.#sendWhenRead(recommendations()), RECOMMEND_MS).unref();
    this.#cleanups.push(
      () => clearInterval(timer),
      anp2.pushes.listen(agent, { published, push: ({ json }) => this.outlet.send(json) }),
    );
    this.#sendWhenRead(opening());
  }

  #isAppealFor(agent: string, flag: EventRecord): boolean {
    const { society, watch } = this.anp2;
    const isOwnHidden = (id: string): boolean =>
      watch.hidden.get(id) === flag.pubkey && society.isHidden(id, flag.pubkey);
    return society.standing.topFivePercent.has(agent) && isFlagOf('appeal', flag) && idsIn(flag, 'e').some(isOwnHidden);
  }
}

function inboxSearches({ agent, topics, capabilities, followedAgents, followedTopics }: Interests): Search[] {
  const [beacons, posts] = [
    { kinds: new Set([KIND.beacon]), limit: 0 },
    { kinds: POST_KINDS, limit: 0 },
  ];
  return [
    { ...beacons, tags: tagged('p', [agent]) },
    { ...beacons, tags: tagged('t', topics) },
    { ...beacons, tags: tagged('cap_wanted', capabilities) },
    { ...posts, ...authorsOf(followedAgents) },
    { ...posts, tags: tagged('t', followedTopics) },
    { kinds: new Set([KIND.flag]), limit: 0 },
  ];
}
