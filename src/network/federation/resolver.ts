// ANP2 §12.9.1, .2, .4 and .5: finding a profile or a capability that this relay lacks, or has had for too long.
import { ANP2_OVERWRITTEN_KINDS } from '../../event/anp2/rules.js';
import { messageOf } from '../../event/errors.js';
import { authorsOf, type Filter } from '../../event/filter/filter.js';
import { contentJson } from '../../event/json/content.js';
import { isObject, type JsonObject } from '../../event/json/json.js';
import { parseEvent } from '../../event/json/parse.js';
import type { EventRecord } from '../../event/record.js';
import { backstageOf } from '../../relay/backstage.js';
import { placeOf } from '../../transport/address.js';
import { askAnp2 } from './anp2-http.js';
import { Border, type Home, isLimited } from './border.js';
import type { PeerConfig } from './peers-file.js';

const [PROFILE_KIND, CAPABILITY_KIND, INVALIDATION_KIND] = [0, 4, 23];
const [USUAL_TTL, LEAST_TTL, MOST_TTL, NEGATIVE_TTL] = [3600, 10, 86_400, 60];
const MAX_CACHED = 100_000;
/** Past this, a reader gets what is here. */
const MAX_UNDER_WAY = 64;
const [ASK_TIMEOUT_MS, MAX_ANSWERS] = [2000, 100];

interface Cached {
  /** Milliseconds. */
  readonly until: number;
  /** Of a capability, those who were found to have it. */
  readonly agents: readonly string[];
  /** How many invalidations had come by then. */
  readonly invalidations: number;
}

function contentOf(event: EventRecord | undefined): JsonObject {
  const json = event && contentJson(event);
  return isObject(json) ? json : {};
}

function ttlOf(event: EventRecord): number {
  const { ttl_sec: ttl } = contentOf(event);
  return typeof ttl === 'number' ? Math.min(Math.max(ttl, LEAST_TTL), MOST_TTL) : USUAL_TTL;
}

function covers(pattern: string, name: string): boolean {
  return pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
}

function only<Value>(values: ReadonlySet<Value> | undefined): Value | undefined {
  return values?.size === 1 ? [...values][0] : undefined;
}

export class Resolver {
  readonly #agents = new Map<string, Cached>();
  readonly #capabilities = new Map<string, Cached>();
  /** For each agent, the number of its last invalidation. */
  readonly #invalidated = new Map<string, number>();
  #invalidations = 0;
  readonly #underWay = new Map<string, Promise<void>>();

  /** `peers` are all that it may ask. */
  constructor(
    private readonly home: Home,
    public peers: readonly PeerConfig[],
    private readonly failed: (url: string, cause: string) => void,
  ) {
    backstageOf(home.relay).onStored(({ protocol, kind, pubkey }) => {
      if (protocol !== 'anp2' || kind !== INVALIDATION_KIND) return;
      // An agent's word counts for its own entries only.
      const entry = this.#agents.get(pubkey);
      if (entry) this.#agents.set(pubkey, { ...entry, until: 0 });
      this.#invalidated.set(pubkey, ++this.#invalidations);
      if (this.#invalidated.size > MAX_CACHED) this.#capabilities.clear();
      if (this.#capabilities.size === 0) this.#invalidated.clear();
    });
  }

  /** For a query of one agent's overwritten kinds, or of one capability. Resolves once what the peers have is stored. */
  resolve(filter: Filter): Promise<void> | undefined {
    const [agent, capability] = [only(filter.authors), only(filter.tags?.get('cap'))];
    if (agent && filter.kinds && [...filter.kinds].every((kind) => ANP2_OVERWRITTEN_KINDS.has(kind)))
      return this.#once(agent, () => this.#resolveAgent(agent));
    if (capability && capability.length <= 256 && (filter.kinds?.has(CAPABILITY_KIND) ?? true))
      return this.#once(`cap ${capability}`, () => this.#resolveCapability(capability));
    return undefined;
  }

  #once(key: string, work: () => Promise<void>): Promise<void> | undefined {
    if (!this.#underWay.has(key) && this.#underWay.size < MAX_UNDER_WAY)
      this.#underWay.set(
        key,
        work().finally(() => this.#underWay.delete(key)),
      );
    return this.#underWay.get(key);
  }

  async #resolveAgent(agent: string): Promise<void> {
    const cached = this.#agents.get(agent);
    if (cached && cached.until > this.home.relay.now()) return;
    const filter: Filter = {
      protocols: ['anp2'],
      ...authorsOf([agent]),
      kinds: ANP2_OVERWRITTEN_KINDS,
      limit: MAX_ANSWERS,
    };
    const query = `authors=${agent}&kinds=${[...ANP2_OVERWRITTEN_KINDS]}`;
    const homesIn = (events: readonly EventRecord[]): PeerConfig[] => {
      const named = [contentOf(events.find(({ kind }) => kind === PROFILE_KIND)).home_relays]
        .flat()
        .map((url) => typeof url === 'string' && placeOf(url));
      return this.peers.filter(({ url }) => named.includes(placeOf(url) ?? ''));
    };
    let events = await this.#stored(filter);
    const isOurs =
      !cached &&
      homesIn(events).length === 0 &&
      [PROFILE_KIND, CAPABILITY_KIND].every((wanted) => events.some(({ kind }) => kind === wanted));
    if (isOurs) return;
    const asked =
      homesIn(events).length > 0 ? [] : this.peers.filter(({ bootstrap, topics }) => bootstrap || topics.length > 0);
    await this.#ask(asked, filter, query);
    events = await this.#stored(filter);
    await this.#ask(
      homesIn(events).filter((peer) => !asked.includes(peer)),
      filter,
      query,
    );
    const current = await this.#stored(filter);
    this.#remember(
      this.#agents,
      agent,
      current.filter((event) => current.find(({ kind }) => kind === event.kind) === event),
    );
  }

  async #resolveCapability(name: string): Promise<void> {
    const cached = this.#capabilities.get(name);
    const isFresh =
      cached &&
      cached.until > this.home.relay.now() &&
      cached.agents.every((agent) => (this.#invalidated.get(agent) ?? 0) <= cached.invalidations);
    if (isFresh) return;
    const filter: Filter = {
      protocols: ['anp2'],
      kinds: new Set([CAPABILITY_KIND]),
      tags: new Map([['cap', new Set([name])]]),
      limit: MAX_ANSWERS,
    };
    const query = `kinds=${CAPABILITY_KIND}&cap=${encodeURIComponent(name.toWellFormed())}`;
    const specialists = this.peers.filter(({ topics }) => topics.some((pattern) => covers(pattern, name)));
    if ((await this.#ask(specialists, filter, query)) === 0)
      await this.#ask(
        this.peers.filter((peer) => peer.bootstrap && !specialists.includes(peer)),
        filter,
        query,
      );
    // A relay lists only current declarations, so one that has dropped the capability is found through its agent.
    const providers = [...new Set((await this.#stored(filter)).map(({ pubkey }) => pubkey))];
    const changed = providers.filter((agent) => cached && (this.#invalidated.get(agent) ?? 0) > cached.invalidations);
    await Promise.all(
      changed.map((agent) =>
        this.#ask(
          this.peers.filter((peer) => peer.bootstrap || specialists.includes(peer)),
          { ...filter, tags: undefined, ...authorsOf([agent]) },
          `kinds=${CAPABILITY_KIND}&authors=${agent}`,
        ),
      ),
    );
    this.#remember(this.#capabilities, name, await this.#stored(filter));
  }

  #remember(cache: Map<string, Cached>, key: string, events: readonly EventRecord[]): void {
    const ttl = events.length > 0 ? Math.min(...events.map(ttlOf)) : NEGATIVE_TTL;
    cache.delete(key);
    if (cache.size >= MAX_CACHED) cache.delete(cache.keys().next().value as string);
    cache.set(key, {
      until: this.home.relay.now() + 1000 * ttl,
      agents: events.map(({ pubkey }) => pubkey),
      invalidations: this.#invalidations,
    });
  }

  async #stored(filter: Filter): Promise<EventRecord[]> {
    const [{ store }, { head }] = [backstageOf(this.home.relay), this.home.relay];
    return (await store.query({ filter, limit: filter.limit, upTo: head, now: 0 })).events;
  }

  /** Returns how many events the peers sent. They are asked not to look further, so a lookup cannot go round in a ring. */
  async #ask(peers: readonly PeerConfig[], filter: Filter, query: string): Promise<number> {
    const one = async ({ url }: PeerConfig): Promise<number> => {
      const border = new Border(this.home, url, [filter]);
      const peer = border.connect();
      try {
        const answer = await askAnp2(url, `/events?${query}&resolve=false`, AbortSignal.timeout(ASK_TIMEOUT_MS));
        if (!Array.isArray(answer)) throw new Error('its answer is not a list');
        const events = answer.slice(0, MAX_ANSWERS).map((json) => parseEvent('anp2', json));
        // A reader is waiting, so what a limit holds up is left for a later lookup.
        const passOver = (error: unknown): void => {
          if (!isLimited(error)) throw error;
          this.home.refused(url, 'here', error.message);
        };
        await Promise.all(events.map((event) => border.bringIn(peer, event).catch(passOver)));
        return events.length;
      } catch (error) {
        this.failed(url, messageOf(error));
        return 0;
      } finally {
        peer.close();
      }
    };
    const counts = await Promise.all(peers.filter(({ url }) => !this.home.anp2.isRevoked(url)).map(one));
    return counts.reduce((sum, count) => sum + count, 0);
  }
}
