// A user's machine that has Node, npm, git and a shell on its PATH, and so no Python, make or compiler.
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SCRATCH = mkdtempSync(join(tmpdir(), 'aether-package-'));
const BIN = join(SCRATCH, 'bin');
/** What names a compiler, a relay's settings, or the npm script that this runs under. */
const NOT_INHERITED = /^(CC|CXX|PYTHON|NODE_GYP.*|AETHER_.*|npm_.*)$/;
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name))),
  PATH: BIN,
};

/** Takes the paths of any programs that should stand in for this machine's own. */
export function setUpPath(chosen) {
  mkdirSync(BIN);
  // The last three are for git's own scripts.
  for (const name of ['node', 'npm', 'git', 'sh', 'basename', 'sed', 'uname']) {
    const path = chosen[name] ?? execFileSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).trim();
    symlinkSync(path, join(BIN, name));
  }
}

function attempt(cwd, [command, ...words]) {
  const { status, stdout, stderr, error } = spawnSync(command, words, { cwd, env, encoding: 'utf8', timeout: 600_000 });
  return { status, stdout, report: `${command} ${words.join(' ')}\n${error ?? ''}${stdout}${stderr}`, stderr };
}

/** Returns what the command printed. It must succeed. */
export function run(cwd, ...command) {
  const { status, stdout, report } = attempt(cwd, command);
  assert.equal(status, 0, report);
  return stdout;
}

/** Returns the command's complaint. It must fail. */
export function refusal(cwd, ...command) {
  const { status, stderr, report } = attempt(cwd, command);
  assert.equal(status, 1, report);
  return stderr;
}

export function project(name) {
  const folder = join(SCRATCH, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{"private":true,"type":"module"}');
  return folder;
}

/** Compiles one of programs/ in a project, which checks all the declarations that it reaches too. */
export function compile(folder, name, types) {
  cpSync(new URL(`programs/${name}.ts`, import.meta.url), join(folder, `${name}.ts`));
  const flags = [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
  ];
  run(folder, join(ROOT, 'node_modules/.bin/tsc'), ...flags, '--types', types, `${name}.ts`);
  return `${name}.js`;
}

/** Gives `use` the lines that the relay printed as it started, by their first word, and then stops it. */
export async function withRelay(cwd, [command, ...words], use) {
  const flags = [
    '--port',
    '0',
    '--quic-port',
    '0',
    '--tcp-port',
    '0',
    '--pow',
    '4',
    '--pow-kinds',
    '1',
    '--log-level',
    'error',
  ];
  const child = spawn(command, [...words, ...flags], {
    cwd,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [closed, said] = [once(child, 'close'), {}];
  for await (const line of createInterface(child.stdout)) {
    const [, name, value] = /^(\S*)\s*(.*)$/.exec(line);
    said[name] = value;
    if (name === 'ready') break;
  }
  child.stdout.resume();
  assert.ok('ready' in said, 'the relay did not start');
  try {
    await use(said);
  } finally {
    // The whole group, since npm's shell would not pass the signal on.
    process.kill(-child.pid);
  }
  const ending = await closed;
  if (command !== 'npm') assert.deepEqual(ending, [0, null]);
}

/** How many packages a project has, and the megabytes of disk that they take. */
export function footprint(folder) {
  const modules = join(folder, 'node_modules');
  const paths = readdirSync(modules, { recursive: true }).map((path) => join('node_modules', path));
  return {
    packages: paths.filter((path) => /(^|\/)node_modules\/(@[^/]+\/)?[^/.][^/]*\/package\.json$/.test(path)).length,
    megabytes: Math.ceil(paths.reduce((sum, path) => sum + lstatSync(join(folder, path)).blocks * 512, 0) / 1e6),
  };
}

/** Returns a function that prints how long the install has taken since this call, and what it brought. */
export function timeInstall(what, folder) {
  const startedAt = performance.now();
  return () => {
    const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
    const { packages, megabytes } = footprint(folder);
    console.log(`${what}: ${seconds} s, ${packages} packages, ${megabytes} MB`);
  };
}
