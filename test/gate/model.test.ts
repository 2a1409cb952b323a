// Random deeds, features, restarts and retention, against a model that knows only who wrote what and what was done to it.
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { carrierEvent, createCarrier, protocolEvent } from '../../src/carrier/index.js';
import { connect, type EventRecord, type Key } from '../../src/client/index.js';
import { doomedEvents } from '../../src/data/delete.js';
import { PROTOCOLS } from '../../src/event/rules.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { parseRetention } from '../../src/relay/upkeep/retention.js';
import { sweep } from '../../src/relay/upkeep/sweeper.js';
import { SEEDS } from '../anp2/society.js';
import { keyOf, NOTE } from '../carrier/samples.js';
import { ruledBy } from '../membrane/support.js';
import { call, nostrClient, until } from '../support/doors.js';
import { SECOND } from '../support/records.js';
import { tempFolder } from '../support/relay.js';

const AUTHORS = (['aether', 'nostr', 'anp2'] as const).flatMap((protocol, i) =>
  [1, 2].map((n) => keyOf(`${i + 1}${n}`, protocol === 'aether' ? undefined : protocol)),
);
const [EMITTERS, AGENTS] = [AUTHORS.slice(0, 2), AUTHORS.slice(4)];
const [staff, cosigner, marker] = ['a1', 'a2', 'a3'].map((byte) => keyOf(byte));
const trustSeed = SEEDS.map(({ pubkey }) => pubkey);

interface Message {
  text: string;
  author: Key;
  event: EventRecord;
  isOld: boolean;
  isCarrier?: boolean;
  hasTenant?: boolean;
  /** Undefined until the bridge has come by. */
  isMirrored?: boolean;
  fates: Set<'withdrawn' | 'hidden' | 'banned' | 'removed'>;
}

class Model {
  messages: Message[] = [];
  banned = new Set<Key>();
  inviteOnly = new Set<Key>();
  flags = { bridge: true, carriers: true, hasPolicy: true, isClosed: false, internal: undefined as Key | undefined };

  /** By its author's or the trusted agents' word, which holds on every relay. */
  isRetracted = ({ fates, author }: Message) =>
    fates.has('withdrawn') || fates.has('hidden') || this.inviteOnly.has(author);

  isServed(message: Message, isStaff = false) {
    const { fates, author, hasTenant } = message;
    const { hasPolicy, internal } = this.flags;
    if (fates.size > 0 || this.isRetracted(message) || this.banned.has(author)) return false;
    return (hasPolicy && isStaff) || (!hasTenant && !(hasPolicy && internal === author));
  }

  served(protocols: readonly string[], isStaff = false) {
    return this.messages
      .filter((message) => this.isServed(message, isStaff))
      .flatMap(({ text, event, isMirrored }) =>
        protocols.filter((each) => each === event.protocol || isMirrored).map((each) => `${text} ${each}`),
      )
      .sort();
  }

  /** Anyone may ask for a revoked event, so that still counts. */
  get rooms() {
    const inAnp2 = this.messages.filter(({ event, isMirrored }) => event.protocol === 'anp2' || isMirrored);
    const counts = (message: Message) => {
      const fates = new Set(
        [...message.fates].filter((fate) => fate !== 'withdrawn' || message.event.protocol !== 'anp2'),
      );
      return this.isServed({ ...message, fates });
    };
    return inAnp2.flatMap((message) => (counts(message) ? message.text : [])).sort();
  }
}

const textsOf = (events: { text: string; protocol: string }[]) =>
  events.flatMap(({ text, protocol }) => text.match(/message\d+/)?.map((found) => `${found} ${protocol}`) ?? []).sort();

async function play(seed: number) {
  const [model, data, seen] = [new Model(), tempFolder(), new Set<string>()];
  const peer = await ruledBy(undefined, { trustSeed });
  const start = ({ bridge, carriers, hasPolicy, isClosed, internal } = model.flags) => {
    const rules = [
      { name: 'staff', on: 'read', when: `'${staff.pubkey}' in identities`, action: 'allow' },
      ...(internal ? [{ name: 'own', on: 'read', when: `event.pubkey == '${internal.pubkey}'`, action: 'deny' }] : []),
      ...(carriers ? [{ name: 'people', action: 'redact', classes: ['private'] }] : []),
    ];
    const tenants = { acme: [staff, cosigner, ...EMITTERS].map(({ pubkey }) => pubkey) };
    const peers = `${data}/peers.json`;
    writeFileSync(peers, JSON.stringify({ peers: [{ url: peer.urls.tcp, direction: 'up' }] }));
    const settings = {
      storage: 'sqlite',
      durability: 'os',
      data,
      bridge,
      carriers,
      trustSeed,
      peers,
      lift: ['policy'],
      read: isClosed ? 'members' : 'anyone',
      memberPeers: [peer.urls.tcp],
    };
    return ruledBy(hasPolicy ? rules : undefined, { ...settings, tenants });
  };
  let relay = await start();
  for (const { pubkey } of [...AUTHORS, ...SEEDS, staff, cosigner, marker]) await relay.manage('allowpubkey', pubkey);
  await relay.client.publish(protocolEvent(marker, NOTE));

  // What restricts is dated long ago too, so that retention would take it if it could.
  let clock = Math.floor(Date.now() / 1000) - 3 * 3600;
  const longAgo = () => BigInt(++clock) * SECOND;
  const say = (key: Key, kind: number, content: object, tags: string[][] = []) =>
    relay.client.publish(key.sign({ kind, content: JSON.stringify(content), tags, createdAt: longAgo() }));
  const settle = async () => {
    const last = marker.sign({ kind: 1, content: `marker ${++clock}` });
    await relay.client.publish(last);
    const copies = model.flags.bridge ? 2 : 0;
    await until(
      async () => (await peer.client.query({ protocols: PROTOCOLS, tags: { proxy: [last.id] } })).length === copies,
    );
    await until(async () => (await peer.client.query({ ids: [last.id] })).length === 1);
    for (const message of copies > 0 ? model.messages : [])
      message.isMirrored ??= !message.isCarrier && model.isServed(message);
  };

  const write = async (author: Key, pick: number, isCarrier: boolean) => {
    const [text, isOld] = [`message${model.messages.length}`, pick % 3 === 0];
    const createdAt = isOld ? longAgo() : undefined;
    const hasTenant = isCarrier && pick % 4 === 1 && model.flags.hasPolicy;
    const payload = { text, ...(pick % 5 < 2 && { people: [{ email: 'a@example.org' }] }) };
    const ts = new Date(isOld ? clock * 1000 : Date.now()).toISOString();
    const draft = { protocol: NOTE.ref, type: 'Said', payload, ts, tenant: hasTenant ? 'acme' : 'commons' };
    const event = isCarrier
      ? carrierEvent(pick % 7 < 3 ? cosigner : author, createCarrier(author, draft))
      : author.sign({ kind: 1, content: text, tags: [['t', text]], createdAt });
    const isTaken = await relay.client.publish(event).then(Boolean, () => false);
    expect(isTaken).toBe(!model.banned.has(author));
    if (isTaken) model.messages.push({ text, author, event, isOld, isCarrier, hasTenant, fates: new Set() });
  };
  const oneOf = <Item>(items: Item[], pick: number) => items[pick % items.length];
  const befall = async (fate: any, pick: number, protocols: readonly string[], deed: (message: Message) => unknown) => {
    const fitting = model.messages.filter(
      ({ event, author }) => protocols.includes(event.protocol) && !model.banned.has(author),
    );
    const message = oneOf(fitting, pick);
    if (!message || message.fates.has('removed')) return;
    await deed(message);
    message.fates.add(fate);
    seen.add(`${fate} ${message.isCarrier ? 'carrier' : message.isMirrored ? 'mirrored' : 'note'}`);
  };
  const toggle = (set: Set<Key>, key: Key) => !set.delete(key) && set.add(key);

  const deeds: Record<string, (pick: number) => Promise<unknown>> = {
    note: (pick) => write(oneOf(AUTHORS, pick >> 2), pick, false),
    carrier: (pick) => write(oneOf(EMITTERS, pick >> 2), pick, true),
    withdraw: (pick) =>
      befall('withdrawn', pick, ['nostr', 'anp2'], ({ author, event }) =>
        say(author, event.protocol === 'nostr' ? 5 : 9, {}, [['e', event.id]]),
      ),
    hide: (pick) =>
      befall('hidden', pick, ['anp2'], ({ event }) =>
        Promise.all(SEEDS.map((key) => say(key, 7, { category: 'spam' }, [['e', event.id]]))),
      ),
    banEvent: (pick) => befall('banned', pick, PROTOCOLS, ({ event }) => relay.manage('banevent', event.id)),
    remove: (pick) =>
      befall('removed', pick, PROTOCOLS, async ({ event }) => {
        const filter = { protocols: PROTOCOLS, ids: new Set([event.id]), limit: 1 };
        for await (const events of doomedEvents(backstageOf(relay.relay).store as any, [filter]))
          await relay.relay.remove(events, 'for good');
      }),
    /** Dated long ago, it takes the old messages, and the requests that deleted newer ones. */
    async vanish(pick) {
      const leaver = oneOf(AUTHORS.slice(2, 4), pick);
      if (model.banned.has(leaver)) return;
      await say(leaver, 62, {}, [['relay', 'ALL_RELAYS']]);
      for (const { author, isOld, fates } of model.messages) if (author === leaver && isOld) fates.add('withdrawn');
    },
    async banKey(pick) {
      const key = oneOf(model.banned.size > 0 ? [...model.banned] : AUTHORS, pick);
      await relay.manage(toggle(model.banned, key) ? 'banpubkey' : 'unbanpubkey', key.pubkey);
    },
    async privacy(pick) {
      const agent = oneOf(AGENTS, pick);
      if (!model.banned.has(agent))
        await say(agent, 0, { discoverability: toggle(model.inviteOnly, agent) ? 'invite_only' : 'public' });
    },
    async prune() {
      await sweep(relay.relay, parseRetention('anp2=1h,*=1h'));
      for (const { isOld, fates } of model.messages) if (isOld) fates.add('removed');
    },
    async restart(pick) {
      await relay.close();
      const [bridge, carriers, hasPolicy] = [pick % 3 > 0, pick % 5 > 1, pick % 7 > 1];
      model.flags = {
        bridge,
        carriers,
        hasPolicy,
        isClosed: pick % 11 < 3,
        internal: pick % 2 ? oneOf(AUTHORS, pick >> 3) : undefined,
      };
      relay = await start();
    },
  };

  const everything = { protocols: PROTOCOLS, limit: 5000 };
  const compareRefusals = async () => {
    const { http } = relay.urls;
    await expect(relay.client.query(everything)).rejects.toThrow('sign in first');
    const answers = await Promise.all([
      call(http, '/v1/query', { filters: {} }),
      call(http, '/events'),
      call(http, '/rooms'),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([401, 401, 401]);
    expect((await (await nostrClient(http)).ask('COUNT', 'c', {}))[2]).toMatch(/^auth-required: /);
  };

  const compareDoors = async () => {
    const { http } = relay.urls;
    const stranger = model.served(PROTOCOLS);
    expect(textsOf(await relay.client.query(everything))).toEqual(stranger);

    const resumed: EventRecord[] = [];
    const replay = await relay.client.subscribe({ protocols: PROTOCOLS }, { after: '0', onLive: () => replay.close() });
    for await (const event of replay) resumed.push(event);
    expect(textsOf(resumed)).toEqual(stranger);

    const as = (protocol: string, events: any[]) => textsOf(events.map(({ content }) => ({ text: content, protocol })));
    expect(as('aether', (await call(http, '/v1/query', { filters: { limit: 5000 } })).json.events)).toEqual(
      model.served(['aether']),
    );
    expect(as('anp2', (await call(http, '/events?limit=1000')).json)).toEqual(model.served(['anp2']));
    const nostr = await nostrClient(http);
    const [, , { count }] = await nostr.ask('COUNT', 'c', {
      kinds: [1],
      '#t': ['', ...model.messages.map(({ text }) => text)],
    });
    expect(count).toBe(model.served(['nostr']).length);
    const rooms = async () => (await call(http, '/rooms')).json.rooms.map(({ room }: any) => room).sort();
    await expect.poll(rooms, { timeout: 20_000 }).toEqual(model.rooms);
  };

  const compare = async () => {
    await (model.flags.isClosed ? compareRefusals() : compareDoors());
    const signedIn = await connect(relay.urls.tcp, { identity: staff });
    expect(textsOf(await signedIn.query(everything))).toEqual(model.served(PROTOCOLS, true));
    signedIn.close();

    const retracted = model.messages.filter(model.isRetracted).filter(({ fates }) => !fates.has('removed'));
    const atPeer = textsOf(await peer.client.query(everything)).map((each) => each.split(' ')[0]);
    expect(retracted.filter(({ text }) => atPeer.includes(text))).toEqual([]);
    expect(model.messages.filter(({ text, hasTenant }) => hasTenant && atPeer.includes(text))).toEqual([]);
  };

  const names = [...Object.keys(deeds), ...Array(6).fill('note'), 'carrier', 'carrier', 'withdraw'];
  const script = fc.sample(fc.tuple(fc.constantFrom(...names), fc.nat(10_000)), { seed, numRuns: 70, unbiased: true });
  for (const [i, [name, pick]] of script.entries()) {
    await deeds[name](pick);
    await settle();
    if (i % 3 === 0 || !['note', 'carrier'].includes(name))
      await compare().catch((cause) => Promise.reject(new Error(`after step ${i}, ${name}`, { cause })));
  }
  return seen;
}

test.each((process.env.GATE_SEEDS ?? '1,2,3').split(',').map(Number))(
  'every door serves what the model does, with seed %i',
  async (seed) => expect((await play(seed)).size).toBeGreaterThan(3),
  180_000,
);
