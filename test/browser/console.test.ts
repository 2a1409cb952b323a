import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { finalizeEvent, nip19 } from 'nostr-tools';
import type { Locator, Page } from 'playwright-core';
import { describe, expect, test } from 'vitest';
import { Key } from '../../src/client/index.js';
import { admin, fileOf, outcome, ruledBy } from '../membrane/support.js';
import { until } from '../support/doors.js';
import { restart } from '../support/pool.js';
import { cleanUp, startRelay } from '../support/relay.js';
import { worker } from '../work/support.js';
import { LAN_HOST, noBrowser, openPage } from './chromium.js';

const MARKUP = '<img src=x onerror="document.title=1"></td><script>document.title=2</script>';
const HOLD = [{ name: 'links', when: "event.content.contains('://')", action: 'quarantine' }];
const ada = Key.generate();
const secretOf = (key: Key) => Uint8Array.from(Buffer.from(key.exportSecret(), 'hex'));
const textsOf = (locator: Locator) => expect.poll(() => locator.allTextContents(), { timeout: 20_000 });
const tailOf = (page: Page) => textsOf(page.locator('#events summary > :last-child'));

async function signIn(page: Page, secret: string) {
  if (!(await page.getByRole('dialog').isVisible())) await page.getByRole('button', { name: 'Sign in' }).press('Enter');
  await page.keyboard.type(secret);
  await page.keyboard.press('Enter');
}

/** A proxy on plain HTTP that serves the relay under a path, and notes all that the browser sends. */
async function lanProxy() {
  const server = createServer((incoming, outgoing) => {
    const { url = '', method, headers } = incoming;
    proxy.sent += url + JSON.stringify(headers) + Buffer.from(headers.authorization?.split(' ')[1] ?? '', 'base64');
    const onward = request(proxy.target + url.replace('/relay', ''), { method, headers }, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode ?? 502, answer.headers));
    });
    outgoing.on('close', () => onward.destroy());
    incoming.on('data', (bytes) => {
      proxy.sent += bytes;
    });
    incoming.pipe(onward.on('error', () => outgoing.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => server.close().closeAllConnections());
  const proxy = { url: `http://${LAN_HOST}:${(server.address() as AddressInfo).port}/relay/`, target: '', sent: '' };
  return proxy;
}

describe.skipIf(noBrowser)('the console', () => {
  test('shows how to connect, charts of the past with scales, refusals, peers and groups, from the relay alone', async () => {
    const peers = fileOf({ peers: [{ name: 'far', url: (await startRelay()).urls.tcp, direction: 'up' }] });
    const relay = await ruledBy(HOLD, { name: MARKUP, peers, storage: 'sqlite' });
    const { urls, noiseKey, client } = relay;
    await worker(relay);
    await Promise.all(Array.from({ length: 400 }, () => client.publish(ada.sign({ kind: 20_001 }))));
    await outcome(client.publish(ada.sign({ kind: 1, content: 'https://spam.example' })));
    const { page, faults } = await openPage();
    const requested = new Set<string>();
    page.on('request', (request) => requested.add(new URL(request.url()).origin));
    await page.goto(urls.http);
    await textsOf(page.locator('dd')).toEqual(expect.arrayContaining([urls.quic, urls.tcp, urls.ws, noiseKey]));
    for (const [id, unit] of Object.entries({
      events: /\d\/s$/,
      publish: /\d m?s$/,
      store: /\d [KM]iB$/,
      disk: /\d [MGT]iB$/,
    })) {
      await page.locator(`#chart-${id} .legend b`).first().waitFor();
      await textsOf(page.locator(`#chart-${id} .y span`)).toEqual([
        '0',
        expect.stringMatching(unit),
        expect.stringMatching(unit),
      ]);
    }
    await textsOf(page.locator('#refusals td')).toEqual([expect.stringMatching(/^blocked/), '1', '1']);
    await textsOf(page.locator('#peers td')).toEqual(['Peer faraether', 'Sending', 'Live', '0 ms', '0']);
    await textsOf(page.locator('#groups td')).toEqual(['Group 1', '1', '0', '0', '0', '0']);

    await page.locator('#chart-events').press('Home');
    await textsOf(page.locator('#chart-events figcaption small')).toEqual([
      expect.stringMatching(/^at \d\d:\d\d:\d\d$/),
    ]);
    await page.getByLabel('5 minutes').press('ArrowRight');
    await textsOf(page.locator('#chart-events .x span')).toEqual(Array(3).fill(expect.stringMatching(/^\d\d:\d\d$/)));
    expect([await page.title(), await page.locator('img').count(), await page.locator('#admin').isVisible()]).toEqual([
      MARKUP,
      0,
      false,
    ]);
    expect([faults, [...requested]]).toEqual([[], [urls.http]]);
  });

  test('filters and searches the tail, and opens a row to the whole event by keyboard', async () => {
    const { urls, client } = await ruledBy(undefined);
    const bob = Key.generate('nostr');
    await client.publish(bob.sign({ kind: 1, content: MARKUP }));
    await client.publish(bob.sign({ kind: 4, content: 'private' }));
    const { page, faults } = await openPage();
    await page.goto(urls.http);
    await tailOf(page).toEqual([MARKUP]);
    const createdAt = BigInt(Date.now()) * 1_000_000n + 123_457n;
    const long = ada.sign({
      kind: 1,
      content: `red fox ${'.'.repeat(400)} end`,
      tags: [['t', 'é', MARKUP]],
      createdAt,
    });
    const shown = long.text.slice(0, 300);
    await client.publish(long);
    await tailOf(page).toEqual([shown, MARKUP]);

    await page.getByLabel('Before').press('Tab');
    await page.keyboard.press('Enter');
    const whole = await page.locator('#events pre').innerText();
    expect([JSON.parse(whole), whole.includes(`"created_at": ${createdAt},`)]).toEqual([
      JSON.parse(String(Buffer.from(long.json))),
      true,
    ]);
    await client.publish(ada.sign({ kind: 20_001, content: 'passing' }));
    await page.getByText('Paused while a row is open.').waitFor();
    await tailOf(page).toEqual([shown, MARKUP]);
    await page.keyboard.press('Enter');
    await page.keyboard.press('Shift+Tab');
    await tailOf(page).toEqual(['passing', shown, MARKUP]);

    await page.getByLabel('Search').fill('FOX');
    await tailOf(page).toEqual([shown]);
    for (const content of ['a hen', 'a fox']) await client.publish(ada.sign({ kind: 7, content }));
    await tailOf(page).toEqual(['a fox', shown]);
    await page.getByLabel('Search').clear();
    const filters = {
      Tag: ['t=é', shown],
      Author: [nip19.npubEncode(bob.pubkey), MARKUP],
      Kinds: ['7, 9', 'a fox', 'a hen'],
      'Event id': [long.id, shown],
    };
    for (const [label, [typed, ...expected]] of Object.entries(filters)) {
      await page.getByLabel(label).fill(typed);
      await tailOf(page).toEqual(expected);
      await page.getByLabel(label).clear();
    }
    await page.getByLabel('Before').fill('1h');
    await page.getByText('Nothing matches yet.').waitFor();
    expect([faults, await page.locator('img').count()]).toEqual([[], 0]);
    await page.getByLabel('Before').fill('soon');
    await page.getByText('"Before" must be like').waitFor();
    await page.getByLabel('Author').fill(nip19.nsecEncode(secretOf(bob)));
    await page.getByText('that looks like a secret key').waitFor();
  });

  test('shows more of the stored events when asked', async () => {
    const { urls, client } = await ruledBy(undefined);
    for (let i = 0; i < 30; i++) await client.publish(ada.sign({ kind: 1, content: String(i) }));
    const { page } = await openPage();
    await page.goto(urls.http);
    await tailOf(page).toHaveLength(25);
    await page.getByRole('button', { name: 'Show more' }).click();
    await tailOf(page).toEqual(Array.from({ length: 30 }, (_, i) => String(29 - i)));
  });

  test('signs an admin in on a phone over plain HTTP, without the secret leaving the page', async () => {
    const [proxy, operator] = [await lanProxy(), Key.generate()];
    const relay = await ruledBy(HOLD, {
      adminKey: [admin.pubkey, operator.pubkey],
      publicUrl: [proxy.url],
      name: 'n'.repeat(99),
    });
    proxy.target = relay.urls.http;
    await worker(relay);
    await relay.manage('banpubkey', Key.generate().pubkey, MARKUP);
    const held = ['a', 'b'].map((name) => ada.sign({ kind: 1, content: `https://${name}.example ${MARKUP}` }));
    for (const event of held) await outcome(relay.client.publish(event));
    const { page, faults } = await openPage();
    await page.setViewportSize({ width: 320, height: 640 });
    await page.goto(proxy.url);
    expect(await page.evaluate(() => [isSecureContext, crypto.subtle])).toEqual([false, undefined]);

    const nsec = nip19.nsecEncode(secretOf(admin));
    const signIns = [
      [ada.exportSecret(), `${ada.pubkey.slice(0, 8)} · not an admin`],
      [nsec, `${admin.pubkey.slice(0, 8)} · admin`],
      [admin.exportSecret(), `${admin.pubkey.slice(0, 8)} · admin`],
    ];
    for (const [secret, who] of signIns) {
      await signIn(page, secret);
      await textsOf(page.locator('#who')).toEqual([who]);
      await textsOf(page.locator('#lists td')).toHaveLength(who.includes('not') ? 0 : 3);
      await page.getByRole('button', { name: 'Sign out' }).press('Enter');
      expect(await page.content()).not.toMatch(/onerror|>jobs<|held by/);
    }
    await signIn(page, 'npub1');
    await page.getByText('that is a public key').waitFor();
    await page.getByLabel('Secret key').fill(operator.exportSecret());
    await page.keyboard.press('Enter');
    await textsOf(page.locator('#lists td:last-child')).toEqual([MARKUP]);
    await textsOf(page.locator('#groups td:first-child')).toEqual([expect.stringMatching(/^jobs/)]);
    await textsOf(page.locator('#clients td:nth-child(2)')).toEqual(expect.arrayContaining(['tcp', 'quic']));

    page.on('dialog', (dialog) => dialog.accept());
    for (const [i, action] of ['Release', 'Drop'].entries()) {
      await page.locator(`#quarantine [data-key="${held[i].id}"] summary`).press('Enter');
      await page.getByRole('button', { name: action }).waitFor();
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
      await page.getByRole('button', { name: action }).press('Enter');
      await textsOf(page.locator('#quarantine summary')).toHaveLength(1 - i);
    }
    await tailOf(page).toEqual([held[0].text]);
    const kept = await page.evaluate(() => JSON.stringify([localStorage, sessionStorage, document.cookie]));
    expect([faults, kept, await page.locator('img').count()]).toEqual([[], '[{},{},""]', 0]);
    expect(proxy.sent).toContain(operator.pubkey);
    for (const secret of [nsec, ...[ada, admin, operator].map((key) => key.exportSecret())])
      expect(proxy.sent).not.toContain(secret);
  });

  test('says what a sign-in under another name needs', async () => {
    const { urls } = await ruledBy(undefined);
    const { page } = await openPage();
    const url = `${urls.http.replace('127.0.0.1', LAN_HOST)}/`;
    await page.goto(url);
    await signIn(page, admin.exportSecret());
    await textsOf(page.locator('#sign-in-fault')).toEqual([expect.stringContaining(`--public-url ${url}`)]);
  });

  test('opens a members-only relay to a Nostr extension, says when the relay is lost, and comes back by itself', async () => {
    const options = {
      read: 'members',
      storage: 'sqlite',
      adminKey: [admin.pubkey],
      now: () => Date.now() + 40_000,
    } as const;
    const relay = await ruledBy(undefined, options);
    await relay.manage('allowpubkey', admin.pubkey);
    await relay.client.publish(admin.sign({ kind: 1, content: 'ours' }));
    const { page } = await openPage();
    const signedAt: number[] = [];
    await page.exposeFunction(
      'signEvent',
      (draft) => signedAt.push(draft.created_at - Date.now() / 1000) && finalizeEvent(draft, secretOf(admin)),
    );
    await page.addInitScript('window.nostr = { signEvent: (draft) => signEvent(draft) }');
    await page.goto(relay.urls.http);
    await page.getByText("only this relay's members may read").waitFor();
    expect(await page.locator('#charts').isVisible()).toBe(false);
    await page.getByRole('button', { name: 'Sign in' }).click();
    await page.getByRole('button', { name: 'Use a Nostr extension' }).click();
    await tailOf(page).toEqual(['ours']);
    await textsOf(page.locator('#lists td')).toHaveLength(3);

    await relay.close();
    await textsOf(page.locator('#lost:visible')).toEqual([
      expect.stringMatching(/^The relay does not answer. What you see is from \d/),
    ]);
    expect(await page.locator('#health').isVisible()).toBe(false);
    const again = await restart(relay, options);
    await again.relay.publish(admin.sign({ kind: 1, content: 'back' }), { door: 'http', pubkeys: new Set() });
    await until(async () => !(await page.locator('#lost').isVisible()));
    await tailOf(page).toEqual(['back', 'ours']);
    // Once for each life of the relay, and by the relay's clock.
    expect(signedAt.map((ahead) => ahead > 20)).toEqual([true, true]);
  });
});
