import { parse } from 'yaml';
import { messageOf } from '../event/errors.js';
import { readTextFile } from './text-file.js';

/** JSON is YAML too. */
export function readYamlFile(path: string): unknown {
  const text = readTextFile(path);
  try {
    return parse(text);
  } catch (error) {
    throw new Error(`${path} is not valid YAML or JSON: ${messageOf(error).split('\n')[0]?.replace(/:$/, '')}`);
  }
}
