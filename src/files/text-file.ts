import { readFileSync } from 'node:fs';
import { isHex } from '../event/bytes/bytes.js';
import { fromHex } from '../event/bytes/platform.js';
import { messageOf } from '../event/errors.js';

/** Reads UTF-8 or, by its byte-order mark, UTF-16. The mark is dropped and lines end in LF. */
export function readTextFile(path: string): string {
  try {
    const bytes = readFileSync(path);
    const mark = bytes.toString('hex', 0, 2);
    const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replaceAll('\r\n', '\n');
  } catch (error) {
    throw new Error(`cannot read ${path}: ${messageOf(error)}`);
  }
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
    throw new Error(`${path} is not valid JSON: ${messageOf(error).replace(/\s+/g, ' ')}`);
  }
}

export function readSecret(path: string): Uint8Array {
  const hex = readTextFile(path).trim().toLowerCase();
  if (!isHex(hex, 32)) throw new Error(`${path} must hold a key of 64 hex characters`);
  return fromHex(hex);
}
