import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { newReader } from './reader.js';

const outputsIn = (page: string) => page.split('```text\n').length - 1;

test("the README's relay starts, and its two agents talk", { timeout: 120_000 }, async () => {
  const readme = readFileSync('README.md', 'utf8');
  // Of the first block, `npm ci` has run already and `npm test` is running now.
  const setUp = readme.match(/```sh\nnpm ci && (npm start .*)\nnpm ci && npm test .*\n```/) as RegExpMatchArray;
  const reader = await newReader();
  await reader.terminal('1').run(setUp[1]);
  await reader.terminal('1').shows('…\nready\n');
  expect(await reader.follow(readme.replace(setUp[0], ''))).toBe(outputsIn(readme));
  await reader.terminal('1').pressControlC();
  await reader.finish();
});

test('the tutorial prints what it shows, from its first step to its last', { timeout: 300_000 }, async () => {
  const tutorial = readFileSync('docs/tutorial.md', 'utf8');
  const reader = await newReader();
  expect(await reader.follow(tutorial)).toBe(outputsIn(tutorial));
  await reader.finish();
});
