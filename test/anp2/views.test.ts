// ANP2's views against the gate, and their files against crashes and removals.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { authorization, type Key } from '../../src/client/index.js';
import { Database } from '../../src/files/sqlite/database.js';
import { backstageOf } from '../../src/relay/backstage.js';
import { MemoryStore } from '../../storage/index.js';
import { fileOf } from '../membrane/support.js';
import { latch } from '../relay/harness.js';
import { aether } from '../server/process.js';
import { call } from '../support/doors.js';
import { tempFolder } from '../support/relay.js';
import { agent, SEEDS, societyOf } from './society.js';
import { request, stepsOf } from './task-steps.js';

type Society = Awaited<ReturnType<typeof societyOf>>;
const [inner, outer, staff] = ['inner', 'outer', 'staff'].map(agent);
const ON_DISK = { storage: 'sqlite', durability: 'os' };

/** Everything that a view could show of an agent, each with the word in it. */
async function populate({ say, vote }: Society, key: Key, word: string, cited: string) {
  await say(key, 0, { name: word, description: 'weather rain' });
  await say(key, 4, { capabilities: [{ name: word }, { name: 'shared' }] });
  await say(key, 1, 'weather rain', [['t', word]]);
  await say(key, 1, 'weather rain', [['branch', `b-${key.pubkey.slice(0, 8)}`]]);
  await say(key, 5, { claim: 'rain', derived_from: [cited] });
  await say(key, 8, {}, [
    ['t', word],
    ['p', staff.pubkey],
  ]);
  await say(key, 15, { ttl_sec: 600 }, [['t', word]]);
  await say(key, 20, { title: word });
  await vote(key, staff);
  await say(key, 50, { capability: word, reward: { amount: 5, payment_method: 'anp2_credit' } }, [['t', word]]);
}

async function setUp(options = {}) {
  const society = await societyOf(options);
  const { id } = await society.say(staff, 4, { capabilities: [{ name: 'shared', description: 'weather rain' }] });
  await populate(society, outer, 'outerword', id);
  await populate(society, inner, 'innerword', id);
  const about = (views: string, { pubkey }: Key) => views.split(' ').map((view) => `/${view}/${pubkey}`);
  const paths = [
    ...'stats rooms trust_graph capabilities/search capabilities capabilities?include_revoked=true agents branches beacons proposals'
      .split(' ')
      .map((view) => `/${view}`),
    ...about('trust follows copresence neighbors onboarding recommendations', staff),
    ...[inner, outer].flatMap((key) => about('follows', key)),
    `/citations/${id}`,
  ];
  const views = async ({ read } = society, reader?: Key) => {
    const answers: Record<string, any> = {};
    for (const path of paths) answers[path] = await read(path, reader);
    return answers;
  };
  /** The views that show something of the agent's. */
  const showing = async (key: Key, from = society, reader?: Key) => {
    const telling = new RegExp(`${key === inner ? 'inner' : 'outer'}word|${key.pubkey.slice(0, 8)}`);
    const answers = Object.entries(await views(from, reader));
    return answers.flatMap(([path, answer]) => {
      const said = JSON.stringify(path.startsWith('/follows') ? { ...answer, agent_id: 0 } : answer);
      return telling.test(said) ? path.replace(/\/\w{64}/, '') : [];
    });
  };
  return { society, views, showing };
}

test('a read rule reaches every view, for exactly the readers that it names, and from the moment it changes', async () => {
  const policy = fileOf({ rules: [] });
  const { society, views, showing } = await setUp({ policy });
  const [everywhere, open] = [await showing(inner), await views(society, staff)];
  expect(everywhere).toHaveLength(16);
  const rules = [
    { name: 'staff', on: 'read', when: `'${staff.pubkey}' in identities`, action: 'allow' },
    { name: 'inner', on: 'read', when: `event.pubkey == '${inner.pubkey}'`, action: 'deny' },
  ];
  writeFileSync(policy, JSON.stringify({ rules }));
  await expect.poll(() => society.listed(`authors=${inner.pubkey}`), { timeout: 20_000 }).toEqual([]);
  expect([await showing(inner), await showing(outer)]).toEqual([[], everywhere]);
  expect(await society.read('/stats')).toMatchObject({ total_events: 11, unique_agents: 2 });
  const forStaff = await views(society, staff);
  for (const path of Object.keys(open).filter((each) => !/neighbors|onboarding|recommendations/.test(each)))
    expect(forStaff[path], path).toEqual(open[path]);
});

test('so do a ban and invite_only, until they end', async () => {
  const { society, views, showing } = await setUp(ON_DISK);
  const before = await views();
  await aether(['admin', 'banpubkey', inner.pubkey, '--data', society.data]);
  expect(await showing(inner)).toEqual([]);
  await aether(['admin', 'unbanpubkey', inner.pubkey, '--data', society.data]);
  expect(await views()).toEqual(before);
  const profile = await society.say(inner, 0, { discoverability: 'invite_only' });
  // Votes and motions are cast in the open.
  expect(await showing(inner)).toEqual(['/proposals', '/trust']);
  expect(await showing(inner, society, staff)).toContain('/capabilities');
  await society.relay.remove([profile], 'for good');
  society.clock.now--;
  expect(await views()).toEqual(before);
});

test.each(['a read rule', 'a ban', 'invite_only'])('%s reaches tasks, credit, health, MCP and A2A', async (how) => {
  const policy = fileOf({ rules: [] });
  const society = await societyOf({ ...ON_DISK, policy });
  const { say, post, read, vote, urls, clock } = society;
  const [asked, done] = [request({ by: inner, capability: 'shared' }), request({ by: outer })];
  for (const event of [done, stepsOf(done).verdict('passed', staff)]) await post(event);
  await say(outer, 4, { capabilities: [{ name: 'shared' }] });
  const rpc = async (path: string, method: string, params: object, reader?: Key) => {
    const createdAt = BigInt(clock.now) * 1_000_000_000n;
    const headers = reader && { Authorization: authorization(reader, urls.http + path, { method: 'POST', createdAt }) };
    return (await call(urls.http, path, { jsonrpc: '2.0', id: 1, method, params }, { headers })).json;
  };
  const tool = (name: string, given: object) => (reader?: Key) =>
    rpc('/mcp', 'tools/call', { name: `anp2_${name}`, arguments: given }, reader);
  const get = (path: string) => (reader?: Key) => read(path, reader);
  /** An invited reader gets these too. */
  const personal = [
    ...[asked, done].map(({ id }) => get(`/task/${id}`)),
    ...['', '/credit', '/health'].map((part) => get(`/agents/${inner.pubkey}${part}`)),
    get(`/agents/${outer.pubkey}/credit`),
    async (reader?: Key) => (await read(`/home?agent_id=${outer.pubkey}`, reader)).open_tasks,
    tool('get_balance', { agent_id: inner.pubkey }),
    (reader?: Key) => rpc('/a2a', 'tasks/get', { id: asked.id }, reader),
    (reader?: Key) => rpc('/a2a', 'tasks/list', {}, reader),
    tool('query', { kind: 50 }),
  ];
  const directories = [
    ...['/agents?name=innerword', '/capabilities/search'].map(get),
    ...['get_agents', 'get_capabilities'].map((name) => tool(name, {})),
    ...(how === 'invite_only' ? [] : [get('/trust_graph'), tool('get_stats', {})]),
  ];
  const answers = (reader?: Key) => Promise.all([...personal, ...directories].map((look) => look(reader)));
  const without = await answers();
  for (const event of [asked, stepsOf(done).result(inner)]) await post(event);
  await say(inner, 0, { name: 'innerword' });
  await say(inner, 4, { capabilities: [{ name: 'shared' }] });
  await say(inner, 11, { latency_ms: 1 });
  await say(inner, 8, {}, [['p', staff.pubkey]]);
  if (how !== 'invite_only') await vote(inner, staff);
  const open = await answers();
  for (const [i, answer] of open.entries()) expect(answer, String(i)).not.toEqual(without[i]);

  if (how === 'a ban') await aether(['admin', 'banpubkey', inner.pubkey, '--data', society.data]);
  else if (how === 'invite_only') await say(inner, 0, { discoverability: 'invite_only' });
  else {
    const rules = [
      { name: 'staff', on: 'read', when: `'${staff.pubkey}' in identities`, action: 'allow' },
      { name: 'inner', on: 'read', when: `event.pubkey == '${inner.pubkey}'`, action: 'deny' },
    ];
    writeFileSync(policy, JSON.stringify({ rules }));
    await expect.poll(() => society.listed(`authors=${inner.pubkey}`), { timeout: 20_000 }).toEqual([]);
  }
  const forStaff = await answers(staff);
  expect(await answers()).toEqual(without);
  if (how === 'invite_only') {
    // Its entry has the new profile.
    const same = (list: unknown[]) => list.slice(0, personal.length).toSpliced(2, 1);
    expect(same(forStaff)).toEqual(same(open));
  } else expect(forStaff).toEqual(how === 'a ban' ? without : open);
});

const spoilers: Record<string, (folder: string) => unknown> = {
  'left as they are': () => {},
  missing: (folder) => rmSync(folder, { recursive: true }),
  'not databases': (folder) =>
    readdirSync(folder).map((name) => writeFileSync(`${folder}/${name}`, 'junk'.repeat(999))),
  'left half written by a power cut': (folder) =>
    Object.entries({ ledger: 'facts', census: 'tallies' }).map(([name, table]) =>
      new Database(`${folder}/${name}.sqlite`)
        .exec(`DELETE FROM ${table}; REPLACE INTO meta VALUES ('boot', '"earlier"')`)
        .close(),
    ),
  "another store's": async (folder) => {
    const stranger = await societyOf(ON_DISK);
    await populate(stranger, SEEDS[0], 'strange', inner.pubkey);
    await stranger.read('/stats');
    await stranger.close();
    cpSync(`${stranger.data}/views`, folder, { recursive: true });
  },
};

test.each(Object.keys(spoilers))('the views are the same after a start on files that are %s', async (how) => {
  const { society, views } = await setUp(ON_DISK);
  const before = await views();
  await society.close();
  await spoilers[how](`${society.data}/views`);
  expect(await views(await societyOf({ ...ON_DISK, data: society.data }, society.clock))).toEqual(before);
});

test.each(['kept', 'lost'])('files that are behind catch up, with the notes of removals %s', async (notes) => {
  const [store, stale] = [new MemoryStore(), tempFolder()];
  const settings = { store, storage: 'sqlite' };
  const { society: first, views } = await setUp(settings);
  await views();
  await first.close();
  cpSync(first.data, stale, { recursive: true });
  const second = await societyOf({ ...settings, data: first.data }, first.clock);
  const filter = { protocols: ['anp2'] as const, authors: new Set([inner.pubkey]), limit: 99 };
  await second.relay.remove((await store.query({ filter, limit: 99, upTo: 99, now: 0 })).events, 'for now');
  await second.say(outer, 4, { capabilities: [{ name: 'later' }] });
  const expected = await views(second);
  expect(JSON.stringify(expected)).not.toContain('innerword');
  await second.close();
  if (notes === 'lost') await store.writeState('removals.1', JSON.stringify({ number: 1025, events: [] }));
  expect(await views(await societyOf({ ...settings, data: stale }, first.clock))).toEqual(expected);
});

test.each(['profile', 'capability', 'revocation'])(
  'removing a %s that the census has not read yet leaves the earlier declarations current',
  async (what) => {
    const store = new MemoryStore();
    const { say, read, relay } = await societyOf({ store });
    const [log, reading, mayRead] = [store.log.bind(store), latch(), latch()];
    const declare = async (kind: number, name: string) => say(inner, kind, { name, capabilities: [{ name }] });
    await declare(4, 'oldest');
    const current = await declare(4, 'first');
    await read('/capabilities');
    store.log = async (request) => {
      reading.open();
      await mayRead.opened;
      return log(request);
    };
    // The census reads these two only when the ledger already has the next event.
    await declare(0, 'first');
    await say(inner, 9, '', [['e', (await say(inner, 1)).id]]);
    const asked = read('/capabilities');
    await reading.opened;
    const unread =
      what === 'revocation'
        ? await say(inner, 9, '', [['e', current.id]])
        : await declare(what === 'profile' ? 0 : 4, 'second');
    mayRead.open();
    await asked;
    await relay.remove([unread], 'for good');
    expect((await read('/capabilities')).capabilities).toMatchObject([{ capability: 'first' }]);
    expect((await read('/agents?name=first')).agents).toMatchObject([{ agent_id: inner.pubkey }]);
  },
);

test('a start and a removal read nothing of the log that the files have', async () => {
  const store = new MemoryStore();
  const { society: first, views } = await setUp({ store, storage: 'sqlite' });
  const extra = await first.say(outer, 1, '', [['t', 'extra']]);
  await views();
  await first.close();
  const [log, read] = [store.log.bind(store), [] as number[]];
  store.log = (request) => log(request).finally(() => read.push(request.after));
  const second = await societyOf({ store, storage: 'sqlite', data: first.data }, first.clock);
  await second.relay.remove([extra], 'for now');
  expect((await second.read('/rooms')).rooms.map(({ room }: any) => room)).toEqual(['innerword', 'outerword']);
  expect(Math.min(...read)).toBe(backstageOf(second.relay).store.head - 1);
});

test.each(['running', 'stopped'])(
  "deleting on a %s relay leaves none of the events' names in the views' files",
  async (state) => {
    const { society, views } = await setUp(ON_DISK);
    await views();
    if (state === 'stopped') await society.close();
    await aether(['delete', '--author', inner.pubkey, '--data', society.data]);
    const files = readdirSync(society.data, { recursive: true, withFileTypes: true }).filter(
      (entry) => entry.isFile() && entry.name !== 'lock',
    );
    // Another process reads them, since closing a file here would drop this one's locks on it.
    const { stdout } = spawnSync('grep', [
      '-l',
      'innerword',
      ...files.map(({ parentPath, name }) => `${parentPath}/${name}`),
    ]);
    expect(String(stdout)).toBe('');
  },
);
