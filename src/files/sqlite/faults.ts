// What went wrong, by SQLite's result codes.
const [BUSY, IOERR, CORRUPT, FULL, NOTADB] = [5, 10, 11, 13, 26];
const [IOERR_READ, IOERR_DATA] = [266, 8202];

/** The package gives no code when a read of many rows fails. These texts are `sqlite3_errstr`'s. */
const CODES_BY_TEXT = new Map([
  ['database is locked', BUSY],
  ['disk I/O error', IOERR_READ],
  ['database disk image is malformed', CORRUPT],
  ['database or disk is full', FULL],
  ['file is not a database', NOTADB],
]);

function extendedCodeOf(error: unknown): number {
  const { code, errcode, message = '' } = (error ?? {}) as { code?: string; errcode?: number; message?: string };
  return code === 'ERR_SQLITE_ERROR' ? (errcode ?? CODES_BY_TEXT.get(message) ?? 0) : 0;
}

function codeOf(error: unknown): number {
  return extendedCodeOf(error) & 0xff;
}

export function isBusy(error: unknown): boolean {
  return codeOf(error) === BUSY;
}

export function isFull(error: unknown): boolean {
  return codeOf(error) === FULL;
}

export function isDiskFault(error: unknown): boolean {
  return [FULL, IOERR].includes(codeOf(error)) || /^(ENOSPC|EDQUOT)$/.test((error as { code?: string }).code ?? '');
}

export function isDamage(error: unknown): boolean {
  return [CORRUPT, NOTADB].includes(codeOf(error)) || [IOERR_READ, IOERR_DATA].includes(extendedCodeOf(error));
}
