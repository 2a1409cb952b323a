// A key in a condition is compared as text, so one in another spelling would never match. This respells it.
import { quoted } from '../event/errors.js';
import { isProtocol, PROTOCOLS } from '../event/rules.js';
import { didOf, hexOfTyped } from '../files/typed-keys.js';

export const LITERAL = String.raw`[rR](?:"""[^]*?"""|'''[^]*?'''|"[^"]*"|'[^']*')|"""[^]*?"""|'''[^]*?'''|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'`;
const TOKENS = new RegExp(String.raw`${LITERAL}|//.*|&&|\|\||[^]`, 'g');
const PLAIN_LITERAL = /^(['"])([\w:]*)\1$/;
/** What a clause compares with, by the fields that it names. */
const SUBJECTS = {
  hex: /\bevent\s*\.\s*(pubkey|id)\b|\bidentities\b|\.\s*tag\s*\(\s*['"][peP]['"]/,
  did: /\bemitter\s*\.\s*id\b|\.\s*signer\b/,
  protocol: /\bevent\s*\.\s*protocol\s*(==|!=|in\b)|(==|!=)\s*event\s*\.\s*protocol\b/,
  text: /\.\s*(content|payload|tags|matches)\b|\.\s*tag\s*\(\s*(?!['"][peP]['"])|\b(door|address|peer|destination|\w*tenants)\b/,
};

function respelled(text: string, subject: string | undefined): string {
  if (subject === 'protocol' && !isProtocol(text))
    throw new Error(`${quoted(text)} is no protocol; they are ${PROTOCOLS.join(', ')}`);
  if (subject !== 'hex' && subject !== 'did') return text;
  const hex = hexOfTyped(text);
  if (hex) return subject === 'hex' ? hex : didOf(hex);
  if (/^(npub|note|nprofile|nevent|nsec)1\w{20}/i.test(text)) throw new Error('it has a key that is not a sound npub');
  // The start of a key.
  return subject === 'hex' && /^[0-9a-f]{2,}$/i.test(text) ? text.toLowerCase() : text;
}

/** Clause by clause. One that names no field, as inside `exists`, has the subject of the one before. */
export function withKeysAsCompared(source: string): string {
  const clauses: string[][] = [[]];
  for (const [token] of source.matchAll(TOKENS)) {
    if (token === '&&' || token === '||') clauses.push([]);
    clauses.at(-1)?.push(token);
  }
  let subject: string | undefined;
  const respell = (tokens: string[]): string[] => {
    const code = tokens.filter((token) => token.length <= 3).join('');
    const named = Object.entries(SUBJECTS).filter(([, fields]) => fields.test(code));
    if (named.length > 0 || /\b(event|carrier)\b/.test(code)) subject = named.length === 1 ? named[0]?.[0] : undefined;
    // `a ? b : c` may hold other comparisons.
    if (subject === 'protocol' && code.includes('?')) subject = undefined;
    return tokens.map((token) =>
      token.replace(PLAIN_LITERAL, (_, mark, text) => mark + respelled(text, subject) + mark),
    );
  };
  return clauses.flatMap(respell).join('');
}
