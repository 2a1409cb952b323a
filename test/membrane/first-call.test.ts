// In a file of its own, so that nothing has loaded NIP-86's methods yet.
import { expect, test } from 'vitest';
import { manage } from '../../src/access/management.js';

test('calls that come while the methods are being loaded begin in their order', async () => {
  const begun: string[] = [];
  const membrane = { list: async (_listing: string, _subject: string, kind: string) => void begun.push(kind) };
  const kinds = Array.from({ length: 50 }, (_, i) => String(i));
  const answers: Promise<unknown>[] = [];
  for (const kind of kinds) {
    answers.push(manage(membrane, 'allowkind', [kind]));
    await new Promise(setImmediate);
  }
  await Promise.all(answers);
  expect(begun).toEqual(kinds);
});
