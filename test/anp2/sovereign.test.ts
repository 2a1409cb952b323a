import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ml_dsa65 } from '@noble/post-quantum/ml-dsa.js';
import { slh_dsa_sha2_128f } from '@noble/post-quantum/slh-dsa.js';
import { expect, test } from 'vitest';
import { connect, Key, postQuantumMessage } from '../../src/client/index.js';
import { SECOND } from '../support/records.js';
import { tempFolder } from '../support/relay.js';
import { agent, agents, DAY, ids, SEEDS, sign, societyOf } from './society.js';

const [ada, founders, rulers, heirs] = [agent('ada'), agents('founder', 3), agents('ruler', 3), agents('heir', 2)];
const body = (keys: Key[], threshold = 2) => ({ keys: keys.map(({ pubkey }) => pubkey), threshold });
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

async function ruledBy(authorities: object, encode = (text: string) => Buffer.from(text)) {
  const file = join(tempFolder(), 'authorities.json');
  writeFileSync(file, encode(JSON.stringify(authorities, null, 1)));
  const society = await societyOf({ authorities: file });
  const act = ([author, ...cosigners]: Key[], name: string, tags: string[][] = [], more = {}) =>
    society.say(author, 30, { act: name, ...more }, tags, cosigners);
  return {
    ...society,
    act,
    isOpen: async () => (await society.offer(sign(ada, ++society.clock.now, 1))).status === 200,
  };
}

test('a freeze needs its threshold, holds for ANP2 events at every door and for no others, and is logged', async () => {
  const { act, isOpen, urls, read, clock } = await ruledBy({ sovereign: body(rulers) }, (text) =>
    Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  );
  for (const signers of [[rulers[0], rulers[0], ada], [ada, ...rulers], SEEDS]) await act(signers, 'freeze_network');
  expect(await isOpen()).toBe(true);
  const freeze = await act(rulers.slice(0, 2), 'freeze_network');
  const client = await connect(urls.quic);
  await expect(client.publish(sign(ada, clock.now, 1))).rejects.toThrow('frozen');
  for (const protocol of ['aether', 'nostr'] as const)
    expect(await client.publish(Key.generate(protocol).sign({ kind: 1, createdAt: SECOND }))).toBe('stored');
  client.close();
  const thaw = await act(rulers.slice(1), 'unfreeze');
  expect(await isOpen()).toBe(true);
  const end = await act(rulers, 'shutdown_protocol');
  await act(rulers, 'unfreeze');
  expect([await isOpen(), ids(await read('/sovereign_log')).slice(0, 3)]).toEqual([false, ids([freeze, thaw, end])]);
});

test('the sovereign bans, rolls back and revokes a relay without a vote', async () => {
  const { act, say, listed, read, isOpen, clock } = await ruledBy({ sovereign: body(rulers) });
  const early = await say(ada, 1);
  const checkpoint = await say(ada, 12, { as_of: clock.now });
  await say(ada, 1);
  await act(rulers, 'rollback_to', [['e', checkpoint.id]]);
  await act(rulers, 'ban_agent', [['p', ada.pubkey]]);
  expect([await listed('kinds=1'), await isOpen()]).toEqual([[early.id], false]);
  await say(SEEDS[0], 10, { url: 'wss://rogue.example/', preferred_branch: 'b-00000000' });
  expect((await read('/branches'))[0].trust_weight_pct).toBe(0);
  await act(rulers, 'revoke_relay', [['relay', 'wss://rogue.example/']]);
  expect((await read('/branches'))[0].trust_weight_pct).toBe(100);
});

test('a key with post-quantum keys must sign with all of them, whatever the scheme tag says', async () => {
  const [lattice, hashed] = [ml_dsa65.keygen(new Uint8Array(32)), slh_dsa_sha2_128f.keygen(new Uint8Array(48))];
  const keys = [
    { ed25519: rulers[0].pubkey, ml_dsa: hex(lattice.publicKey), slh_dsa: hex(hashed.publicKey) },
    { ed25519: rulers[1].pubkey, ml_dsa: hex(lattice.publicKey) },
  ];
  const { post, clock, isOpen } = await ruledBy({ sovereign: { keys, threshold: 2 } });
  const [at, content, scheme] = [clock.now, '{"act":"freeze_network"}', ['scheme', 'ed25519']];
  const message = postQuantumMessage(rulers[0].pubkey, {
    kind: 30,
    content,
    tags: [scheme],
    createdAt: BigInt(at) * SECOND,
  });
  const own = ['pq_sig', hex(ml_dsa65.sign(message, lattice.secretKey))];
  const all = [
    own,
    ['pq_sig', Buffer.from(slh_dsa_sha2_128f.sign(message, hashed.secretKey)).toString('base64')],
    [...own, rulers[1].pubkey],
  ];
  const wrong = ['pq_sig', hex(ml_dsa65.sign(new Uint8Array(32), lattice.secretKey))];
  const freeze = (tags: string[][]) => post(sign(rulers[0], at, 30, content, [scheme, ...tags], [rulers[1]]));
  for (const tags of [[], ...all.map((_, i) => all.toSpliced(i, 1)), all.with(0, wrong)]) await freeze(tags);
  expect(await isOpen()).toBe(true);
  await freeze(all);
  expect(await isOpen()).toBe(false);
});

test("the founders' freeze lapses in a day, and they can do nothing else, nor anything once they have stepped down", async () => {
  const { act, say, isOpen, clock, read } = await ruledBy({ founders: body(founders) });
  await act(founders, 'ban_agent', [['p', ada.pubkey]]);
  await act(founders, 'freeze_network');
  clock.now += DAY - 2;
  expect([await isOpen(), await isOpen()]).toEqual([false, true]);
  await say(founders[0], 21, {}, [], [founders[1]]);
  await act(founders, 'freeze_network');
  expect([await isOpen(), (await read('/sovereign_log')).map(({ kind, meta }: any) => [kind, meta.authority])]).toEqual(
    [
      true,
      [
        [30, 'founders'],
        [21, 'founders'],
      ],
    ],
  );
});

test('after a long silence the stewards rule, and the sovereign does not come back', async () => {
  const { act, say, isOpen, clock, read, offer } = await ruledBy({ sovereign: body(rulers), dead_man_days: 30 });
  await act(
    rulers,
    'appoint_steward',
    heirs.map(({ pubkey }) => ['p', pubkey]),
    { multisig_threshold: 2 },
  );
  clock.now += 30 * DAY;
  await say(rulers[2], 1, 'still here');
  clock.now += 30 * DAY;
  await act(heirs, 'freeze_network');
  await say(heirs[0], 31, {}, [], heirs);
  clock.now += DAY;
  await say(heirs[0], 31, {}, [], heirs);
  await act(rulers, 'freeze_network');
  const backdated = await offer(sign(rulers[0], clock.now - 15 * DAY, 1, 'I was here all along'));
  expect([backdated.status, await isOpen()]).toEqual([403, true]);
  await act(heirs, 'freeze_network');
  expect((await offer(sign(rulers[0], clock.now + 1, 30, { act: 'unfreeze' }))).status).toBe(403);
  expect([
    await isOpen(),
    (await read('/sovereign_log')).map(({ kind, meta }: any) => `${kind} ${meta.authority}`),
  ]).toEqual([false, ['30 sovereign', '31 stewards', '30 stewards']]);
});

test.each([
  [{ sovereign: body(rulers, 4) }, 'sovereign has a threshold above'],
  [{ founders: { keys: ['abcd'], threshold: 1 } }, 'founders.keys.0.ed25519 must be 64 hex'],
  [{ stewards: { keys: [{ ed25519: ada.pubkey, ml_dsa: 'ab' }], threshold: 1 } }, 'ml_dsa of'],
])('a bad file of authorities names its fault', async (authorities, cause) => {
  await expect(ruledBy(authorities)).rejects.toThrow(cause);
});
