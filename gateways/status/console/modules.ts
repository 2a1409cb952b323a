// The page's scripts as `tsc` left them, with what they import of the relay and its libraries. Nothing else is served.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

const ENTRY = pathOf('../browser/main.js');
/** As the `browser` field of package.json has it for a bundler. */
const STAND_INS = new Map([
  [pathOf('../../../src/event/bytes/platform.js'), pathOf('../../../src/client/browser/platform.js')],
]);
/** A statement that begins a line, which one in a comment does not, or an awaited call. */
const IMPORT = /(^(?:import|export)\s[\w\s,*${}]*?from\s*|^import\s*|await import\()['"]([^'"]+)['"]/gm;

/** The text of each script by its route. A browser cannot find a package by name, so the imports name routes instead. */
export async function loadModules(): Promise<Map<string, string>> {
  const names = new Map<string, string>();
  const nameOf = (path: string): string => {
    const name = names.get(path) ?? `${basename(path, '.js')}-${names.size}.js`;
    names.set(path, name);
    return name;
  };
  const modules = new Map([['/status.js', `import './console/${nameOf(ENTRY)}';\n`]]);
  // The map grows as imports are found.
  for (const [path, name] of names) {
    const { resolve } = createRequire(path);
    const text = (await readFile(path, 'utf8')).replace(IMPORT, (_, before: string, specifier: string) => {
      const target = resolve(specifier);
      return `${before}'./${nameOf(STAND_INS.get(target) ?? target)}'`;
    });
    modules.set(`/console/${name}`, text);
  }
  return modules;
}
