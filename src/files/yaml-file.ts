import { Lexer, parseDocument, visit } from 'yaml';
import { messageOf, quoted } from '../event/errors.js';
import { readTextFile } from './text-file.js';

/** JSON is YAML too. `isMeant` picks out the comments that their writer cannot have meant as one. */
export function readYamlFile(path: string, isMeant?: (comment: string) => boolean): unknown {
  const text = readTextFile(path);
  const lost = isMeant && [...new Lexer().lex(text)].find((token) => token.startsWith('#') && isMeant(token));
  if (lost) throw new Error(`${path}: YAML takes ${quoted(lost)} for a comment; put the key in quotes, as in "#t"`);
  const document = parseDocument(text);
  visit(document, {
    Node(_key, { tag }) {
      if (!tag?.startsWith('!')) return;
      throw new Error(
        `${path}: YAML drops the ${quoted(tag)} at the start of a value as a tag; put the value in quotes`,
      );
    },
  });
  try {
    const [fault] = [...document.errors, ...document.warnings];
    if (fault) throw fault;
    return document.toJS();
  } catch (error) {
    throw new Error(`${path} is not valid YAML or JSON: ${messageOf(error).split('\n')[0]?.replace(/:$/, '')}`);
  }
}
