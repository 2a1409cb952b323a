// What an operator writes either means what it seems to, or is refused.
import { npubEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { withKeysAsCompared } from '../../src/access/literals.js';
import { readSettings } from '../../src/cli/settings.js';
import { Key } from '../../src/client/index.js';
import { readJsonFile } from '../../src/files/text-file.js';
import { didOf } from '../../src/files/typed-keys.js';
import { readYamlFile } from '../../src/files/yaml-file.js';
import { readPeers } from '../../src/network/federation/peers-file.js';
import { readGraph } from '../../src/receptors/graph.js';
import { fileOf, outcome, ruledBy } from '../membrane/support.js';

const key = Key.generate();
const hex = key.pubkey;
const [npub, did] = [npubEncode(hex), didOf(hex)];
const SPELLINGS = [hex.toUpperCase(), npub, did];
const filterOf = (lines: string) =>
  readPeers(
    fileOf(`peers:\n  - url: tcp://127.0.0.1:1\n    direction: up\n    filters:\n      kinds: [1]\n${lines}\n`),
  )[0];

test.each(['! (event.kind == 1)', '!has(carrier.payload)', '!event.content.contains("a")'])(
  'when: %s is refused',
  (when) => {
    expect(() => readYamlFile(fileOf(`when: ${when}\n`))).toThrow(/put the value in quotes/);
    expect(readYamlFile(fileOf(`when: '${when}'\n`))).toEqual({ when });
  },
);

test.each(SPELLINGS)('a rule, a setting and a filter know the key %s', async (typed) => {
  const { client } = await ruledBy([{ name: 'no', when: `event.pubkey in ['${typed}']`, action: 'deny' }]);
  expect(await outcome(client.publish(key.sign({ kind: 1 })))).toMatch(/^blocked/);
  expect(await client.publish(Key.generate().sign({ kind: 1 }))).toBe('stored');
  expect(readSettings({ adminKey: typed, trustSeed: typed }, {})).toMatchObject({ adminKey: [hex], trustSeed: [hex] });
  expect(filterOf(`      authors: ["${typed}"]\n      "#p": ["${typed}"]`).filterJson).toMatchObject([
    { authors: [hex], '#p': [hex, typed] },
  ]);
});

test.each([
  [
    `'${npub}' in identities && event.content.contains('${npub}')`,
    `'${hex}' in identities && event.content.contains('${npub}')`,
  ],
  [`identities.exists(i, i == '${did}' || i == '${npub}')`, `identities.exists(i, i == '${hex}' || i == '${hex}')`],
  [`"${npub}" in event.tag('p') || 'AB' in event.tag('t')`, `"${hex}" in event.tag('p') || 'AB' in event.tag('t')`],
  [`carrier.provenance.emitter.id in ['${hex}', '${did}']`, `carrier.provenance.emitter.id in ['${did}', '${did}']`],
  [
    "event.id.startsWith('00AB') && carrier.signal.type == 'FACE'",
    "event.id.startsWith('00ab') && carrier.signal.type == 'FACE'",
  ],
  ["event.protocol == 'nostr' && door == 'ws'", "event.protocol == 'nostr' && door == 'ws'"],
])('a key is respelled only for what it is compared with: %#', (typed, compared) => {
  expect(withKeysAsCompared(typed)).toBe(compared);
});

test.each([
  [`event.pubkey == '${npub.slice(0, -1)}'`, /not a sound npub/],
  ["event.protocol == 'Nostr'", /is no protocol/],
])('a condition that could never match is refused: %#', (when, cause) => {
  expect(() => withKeysAsCompared(when)).toThrow(cause);
});

test.each([
  ['#t: [robotics]', /for a comment/],
  ['#cap:\n        - translate', /for a comment/],
  ['authors:', /has no value/],
  ['since: 1797546661123', /since must be like/],
])("a peer's filter with %j is refused", (line, cause) => {
  expect(() => filterOf(`      ${line}`)).toThrow(cause);
});

test("a peer's filter takes dates, seconds and real comments, and keeps nanoseconds as they were", () => {
  const { filters } = filterOf(
    '      since: 1797546661\n      until: 2027-01-31\n      #ids: [ab]\n      # t: [x]\n      #todo: more',
  );
  expect([filters[0].since, filters[0].until]).toEqual([1_797_546_661_000_000_000n, 1_801_439_999_999_999_999n]);
  expect(filterOf('      since: "1797546661000000001"').filterJson).toMatchObject([{ since: '1797546661000000001' }]);
});

test('a setting that is given twice is refused', () => {
  expect(() => readJsonFile(fileOf('{"a": {"keys": "}", "keys": 2}}'))).toThrow('"keys" is given twice');
  expect(readJsonFile(fileOf('{"a": {"a": "a"}, "b": [{"a": 1}, {"a": "\\"a\\":"}]}'))).toHaveProperty('b.0.a', 1);
  expect(() => readSettings({ config: fileOf({ 'quic-port': 1, quic_port: 2 }) }, {})).toThrow(/quic-port twice/);
});

test('a grant of one path is refused, since it would open the whole origin', () => {
  const receptor = {
    source: 'none.js',
    accepts: ['memo'],
    emits: [],
    determinism: 'nondeterministic',
    capabilities: ['network'],
    grants: { network: ['https://api.example/v1/only'] },
    sandbox: { time_ms: 1, memory_mb: 1 },
  };
  const graph = { name: 'g', protocols: {}, receptors: { receptor }, edges: [{ from: 'relay', to: 'receptor' }] };
  expect(() => readGraph(fileOf(graph))).toThrow(/must be an origin/);
});
