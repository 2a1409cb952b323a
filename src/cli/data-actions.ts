import { DISK_BACKENDS, type DiskBackend } from '../../storage/threaded/options.js';
import { backUp } from '../data/backup.js';
import { checkEvents, checkIndex } from '../data/check.js';
import { deleteEvents, doomedEvents } from '../data/delete.js';
import type { DumpWatcher } from '../data/dump.js';
import { exportEvents } from '../data/export.js';
import { importEntries, OUTCOMES, type Outcome } from '../data/import.js';
import { readEvents } from '../data/read-events.js';
import { withRecords, withSite } from '../data/site.js';
import type { Filter } from '../event/filter/filter.js';
import { parseFilters } from '../event/filter/parse.js';
import { jsonLines } from '../event/json/lines.js';
import { PROTOCOLS } from '../event/rules.js';
import { extensionsOf } from '../event/search/search.js';
import { counted, type Progress, printable, withProgress } from '../files/progress.js';
import type { SyncRequest } from '../server/sync.js';
import { type FilterFlags, filtersOf } from './filter-flags.js';
import { openInput } from './input.js';
import { jsonLine, printAll } from './output.js';
import { readSettings } from './settings.js';

interface DataFlags extends FilterFlags {
  readonly toStorage?: DiskBackend;
  readonly rebuild?: boolean;
  readonly direction?: SyncRequest['direction'];
  readonly dryRun?: boolean;
}

function selection(flags: FilterFlags): Filter[] {
  const json = filtersOf(flags).map((filter) => ({ ...filter, protocols: filter.protocols ?? PROTOCOLS }));
  const filters = parseFilters(json, 'query', { defaultLimit: Infinity, maxLimit: Infinity });
  if (filters.some(({ limit }) => limit < Infinity)) throw new Error('this command takes every match, so no limit');
  return filters;
}

async function importFile(flags: DataFlags, path = '-'): Promise<void> {
  const [config, filters] = [readSettings(flags), selection(flags)];
  const [input, share] = await openInput(path);
  const counts = new Map<Outcome, number>([['stored', 0]]);
  let total = 0;
  await withSite(config, 'create', (site) =>
    withProgress('importing', async ({ print, update }) => {
      await importEntries(site, readEvents(input, config.maxEventBytes), filters, (line, outcome, cause) => {
        counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
        if (cause) print(`line ${line}: ${outcome === 'skipped' ? 'skipped, because ' : ''}${cause}`);
        update(++total, share());
      }).finally(() => {
        const parts = OUTCOMES.flatMap((name) => (counts.has(name) ? counted(counts.get(name) ?? 0, name, name) : []));
        print(`${counted(total, 'event')}: ${parts.join(', ')}`);
      });
    }),
  );
  if (counts.has('bad')) process.exitCode = 1;
}

function watcherOf({ print, update }: Progress): DumpWatcher {
  const onLost = (what: string): void => {
    print(what);
    process.exitCode = 1;
  };
  return { onProgress: update, onLost, onDamaged: ({ id }) => onLost(`event ${id} is damaged, and was left out`) };
}

async function exportStore(flags: DataFlags): Promise<void> {
  const filters = selection(flags);
  let refusesSome = false;
  const onTombstone = (): void => {
    refusesSome = true;
  };
  await withRecords(readSettings(flags), ({ store }) =>
    withProgress('exporting', (progress) => {
      // On one terminal, progress would tear the events' lines.
      const onProgress = process.stdout.isTTY ? (): void => {} : progress.update;
      return printAll(exportEvents(store, filters, { ...watcherOf(progress), onProgress, onTombstone }));
    }),
  );
  if (refusesSome)
    console.error('note: this store refuses events that were removed for good; only a backup carries that over');
}

async function backup(flags: DataFlags, to = ''): Promise<void> {
  const config = readSettings(flags);
  await withRecords(config, async (site) => {
    const backend = flags.toStorage ?? DISK_BACKENDS.find((name) => name === site.storage) ?? 'sqlite';
    await withProgress('copying', (progress) =>
      backUp(site.store, { from: config.data, to, backend }, watcherOf(progress)),
    );
    const outcome = process.exitCode ? 'backed up all that can be read' : 'backed up';
    console.log(`${outcome}; to run a relay on the copy: aether serve --data ${to} --storage ${backend}`);
  });
}

async function check(flags: DataFlags): Promise<void> {
  await withSite(readSettings(flags), 'existing', async ({ store }) => {
    const fileFaults = await store.faults();
    for (const fault of fileFaults) console.error(`the database file: ${fault}`);
    let [damaged, isWhole] = [0, true];
    const sound = await withProgress('verifying', ({ print, update }) =>
      checkEvents(store, {
        onProgress: update,
        onDamaged({ id, seq }, fault) {
          damaged++;
          print(`event ${id}, number ${seq}: ${fault}`);
        },
        onLost(what) {
          isWhole = false;
          print(what);
        },
      }),
    );
    console.log(`${counted(sound + damaged, 'event')}, ${damaged === 0 ? 'all sound' : `${damaged} damaged`}`);
    if (!isWhole) throw new Error('others cannot be read: save the rest with "aether backup"');
    const { missing, stray } = await checkIndex(store, flags.rebuild === true);
    const agrees = missing + stray === 0;
    const faults = `${counted(missing, 'entry', 'entries')} missing and ${stray} stray`;
    if (agrees) console.log('the index agrees with them');
    else
      console.log(
        flags.rebuild ? `the index had ${faults}, and is rebuilt` : `the index has ${faults}: run with --rebuild`,
      );
    const segments = await store.checkWordIndex(flags.rebuild === true);
    if (segments > 0)
      console.log(
        `the search index ${flags.rebuild ? 'was damaged, and is rebuilt' : 'is damaged: run with --rebuild'}`,
      );
    if (fileFaults.length + damaged > 0 || !((agrees && segments === 0) || flags.rebuild)) process.exitCode = 1;
  });
}

async function deleteMatches(flags: DataFlags): Promise<void> {
  const filters = selection(flags);
  const takesAll = ({ ids, authors, kinds, tags, since, until, search, protocols }: Filter): boolean =>
    [ids, authors, kinds, tags, since, until, search].every((field) => field === undefined) &&
    protocols.length === PROTOCOLS.length;
  if (filters.some(takesAll)) throw new Error('say which events to delete, as with --id or --author');
  const [ignored] = filters.flatMap(({ search }) => extensionsOf(search?.text ?? ''));
  if (ignored) throw new Error(`the search would ignore ${ignored} and so delete more; put it in double quotes`);
  let count = 0;
  const whole = await withSite(readSettings(flags), 'existing', async (site) => {
    async function* listing(): AsyncGenerator<Uint8Array> {
      for await (const events of doomedEvents(site.store, filters)) {
        count += events.length;
        yield jsonLines(events);
      }
    }
    if (flags.dryRun) return printAll(listing());
    return withProgress('deleting', async ({ update }) => {
      for await (const events of deleteEvents(site, filters)) {
        count += events.length;
        update(count);
      }
      return true;
    });
  });
  if (whole) console.error(`${flags.dryRun ? 'would delete' : 'deleted'} ${counted(count, 'event')}`);
}

async function sync({ direction = 'down', ...flags }: DataFlags, url = ''): Promise<void> {
  if (!/^wss?:\/\//.test(url) || !URL.canParse(url)) throw new Error("give a Nostr relay's ws:// or wss:// URL");
  if (flags.protocol?.some((name) => name !== 'nostr')) throw new Error('NIP-77 reconciles Nostr events only');
  const filters = selection(flags).map((filter): Filter => ({ ...filter, protocols: ['nostr'] }));
  const result = await withSite(readSettings(flags), 'create', (site) => site.sync({ url, filters, direction }));
  const { missingHere, missingThere, received, sent, bytes, refusals } = result;
  for (const [cause, count] of Object.entries(refusals))
    console.error(printable(`${counted(count, 'event')} ${cause}`));
  await printAll([jsonLine({ missing_here: missingHere, missing_there: missingThere, received, sent, bytes })]);
}

export const ACTIONS = {
  sync,
  import: importFile,
  export: exportStore,
  backup,
  check,
  delete: deleteMatches,
} satisfies Record<string, (flags: DataFlags, argument?: string) => Promise<void>>;
