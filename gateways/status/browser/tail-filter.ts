import { checkNoSecret } from './api.js';

/** The filter that the form describes. Keys, ids and times go as they were typed, for the relay to read. */
export function filterIn(form: HTMLFormElement): Record<string, unknown> {
  const data = new FormData(form);
  const field = (name: string): string | undefined => String(data.get(name)).trim() || undefined;
  const list = (name: string): string[] | undefined =>
    field(name)
      ?.split(/[\s,]+/)
      .filter(Boolean);
  for (const value of data.values()) checkNoSecret(String(value));
  const kinds = list('kinds');
  if (kinds?.some((kind) => !/^\d{1,15}$/.test(kind))) throw new Error('kinds are whole numbers, such as 1, 7');
  const [, key = 't', value] = /^(?:#?([^\s=]+)=)?(.*)$/s.exec(field('tag') ?? '') ?? [];
  return {
    search: field('search'),
    protocols: list('protocol'),
    kinds: kinds?.map(Number),
    authors: list('author'),
    ids: list('id'),
    tags: field('tag') && { [key]: [value] },
    until: field('until'),
  };
}

const LABELS: Record<string, string> = { authors: 'Author', ids: 'Event id', until: 'Before' };

/** The relay's refusal of a filter, with the form's names for its fields. */
export function withLabels(refusal: string): string {
  return refusal.replace(/^(?:filter: )?"?(authors|ids|until)\b"?/, (_, name: string) => `"${LABELS[name]}"`);
}
