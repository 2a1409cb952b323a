import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const INDEX = join('docs', 'README.md');
const pagesIn = (folder: string) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));

const proseOf = (page: string) => readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '');

function linksOf(page: string) {
  const targets = proseOf(page)
    .replace(/`[^`]*`/g, '')
    .matchAll(/\]\((?!\w+:)([^)\s]+)\)/g);
  return [...targets].map(([, target]) => {
    const [path, anchor] = target.split('#');
    return { target, file: path ? join(dirname(page), path) : page, anchor };
  });
}

/** As GitHub names them: a heading that repeats gets a number. */
function anchorsOf(page: string) {
  const names = [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return names.map((name, at) => {
    const earlier = names.slice(0, at).filter((other) => other === name).length;
    return earlier ? `${name}-${earlier}` : name;
  });
}

test('every relative link leads to a file, and to a heading if it names one', () => {
  const links = [...pagesIn('.'), ...pagesIn('docs')].flatMap((page) =>
    linksOf(page).map((link) => ({ page, ...link })),
  );
  const broken = links.filter(({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor)));
  expect(links.length).toBeGreaterThan(0);
  expect(broken.map(({ page, target }) => `${page}: ${target}`)).toEqual([]);
});

test('the index lists every page', () => {
  const listed = [INDEX, ...linksOf(INDEX).map(({ file }) => file)];
  expect(pagesIn('docs').filter((page) => !listed.includes(page))).toEqual([]);
});
