// A protocol's patterns. RE2 does not backtrack, but its time still grows with the pattern's size times the text's.
import { RE2JS } from 're2js';
import { quoted } from '../event/errors.js';
import { invalid } from './refs.js';
import type { Schema } from './schema.js';

const MAX_TOTAL_LENGTH = 2000;
const MAX_PROGRAM_SIZE = 2000;
/** For one payload: each pattern's instructions times the characters that it is put to. */
const MAX_STEPS = 4_000_000;
/** Folding the case of a wide range takes long to compile. */
const IGNORES_CASE = /\(\?[msU]*i/;

function patternsIn({ pattern, items, properties = {} }: Schema): string[] {
  const inner = [...(items ? [items] : []), ...Object.values(properties)].flatMap(patternsIn);
  return pattern === undefined ? inner : [pattern, ...inner];
}

function compile(pattern: string): RE2JS {
  try {
    const compiled = IGNORES_CASE.test(pattern) ? undefined : RE2JS.compile(pattern);
    if (compiled && compiled.programSize() <= MAX_PROGRAM_SIZE) return compiled;
  } catch {}
  throw invalid(`${quoted(pattern)} must be a small RE2 pattern, without (?i)`);
}

/** Throws a RelayError for patterns that are not sound, or too many. */
export function compilePatterns(schema: Schema): Map<string, RE2JS> {
  const patterns = [...new Set(patternsIn(schema))];
  if (patterns.join('').length > MAX_TOTAL_LENGTH)
    throw invalid(`a protocol's patterns may have ${MAX_TOTAL_LENGTH} characters in all`);
  return new Map(patterns.map((pattern) => [pattern, compile(pattern)]));
}

/** Matches within a budget of steps. Once that is spent, nothing matches. */
export class MeteredPatterns {
  readonly #compiled: ReadonlyMap<string, RE2JS>;
  #steps = 0;

  constructor(schema: Schema) {
    this.#compiled = compilePatterns(schema);
  }

  get isSpent(): boolean {
    return this.#steps > MAX_STEPS;
  }

  renew(): void {
    this.#steps = 0;
  }

  /** In the form that Ajv takes. */
  readonly engine = Object.assign(
    (pattern: string) => ({
      test: (text: string): boolean => {
        const compiled = this.#compiled.get(pattern) as RE2JS;
        this.#steps += compiled.programSize() * (text.length + 1);
        return !this.isSpent && compiled.test(text);
      },
      toString: (): string => pattern,
    }),
    { code: 'RE2JS' },
  );
}
