import { readFileSync } from 'node:fs';
import { isHex } from '../event/bytes/bytes.js';
import { fromHex } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';

function lineAt(text: string, index: number): number {
  return text.slice(0, index).split('\n').length;
}

/** Text that people write begins in ASCII, so UTF-16 shows by its zero byte even without a byte-order mark. */
function decoded(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff|..000000|000000)/.test(start)) throw new Error('it is UTF-32; save it as UTF-8');
  const encoding = /^(fffe|..00)/.test(start) ? 'utf-16le' : /^(feff|00)/.test(start) ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // Nothing says which code page it is in, and a wrong guess would name another folder.
    const text = new TextDecoder(encoding).decode(bytes);
    const line = lineAt(text, text.indexOf('\ufffd'));
    throw new Error(`line ${line} is not ${encoding.toUpperCase()}, perhaps Windows-1252; save the file as UTF-8`);
  }
}

/** Reads UTF-8 or UTF-16. A byte-order mark is dropped and lines end in LF. */
export function readTextFile(path: string): string {
  try {
    return decoded(readFileSync(path)).replaceAll('\r\n', '\n');
  } catch (error) {
    throw new Error(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** What people write in JSON and it does not allow, after the strings that are sound. */
const SLIPS = /"(?:\\["\\/bfnrt]|\\u[0-9a-fA-F]{4}|[^"\\\n])*"|("[^"\n]*\\)|(\/[/*]|#)|(,\s*[}\]])|(['“”])/g;
const CURES = [
  'write a backslash as \\\\, or use /',
  'JSON has no comments',
  'no comma may follow the last item',
  'use plain double quotes',
];

function faultIn(json: string, error: unknown): string {
  const message = messageOf(error).replace(/\s+/g, ' ');
  for (const match of json.matchAll(SLIPS)) {
    const cure = CURES.find((_, i) => match[i + 1] !== undefined);
    if (cure) return `line ${lineAt(json, match.index)}: ${cure}`;
  }
  const [, position] = /at position (\d+)/.exec(message) ?? [];
  return position === undefined ? message : `line ${lineAt(json, Number(position))}: ${message}`;
}

/** JSON.parse keeps the last of two equal keys, and says nothing. */
function checkKeysDiffer(json: string): void {
  const objects: Set<string>[] = [];
  for (const [token, key, colon] of json.matchAll(/("(?:\\.|[^"\\])*")(\s*:)?|[{}]/g)) {
    if (token === '{') objects.push(new Set());
    else if (token === '}') objects.pop();
    else if (key && colon) {
      if (objects.at(-1)?.has(key)) throw new Error(`${key} is given twice`);
      objects.at(-1)?.add(key);
    }
  }
}

export function readJsonFile(path: string): unknown {
  const text = readTextFile(path);
  try {
    const json: unknown = JSON.parse(text);
    checkKeysDiffer(text);
    return json;
  } catch (error) {
    throw new Error(`${path} is not valid JSON: ${faultIn(text, error)}`);
  }
}

export function readSecret(path: string): Uint8Array {
  const hex = readTextFile(path).trim().toLowerCase();
  if (!isHex(hex, 32)) throw new Error(`${path} must hold a key of 64 hex characters`);
  return fromHex(hex);
}
