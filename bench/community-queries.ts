// What Nostr's clients ask all day, as filters with other values each time.
import { type Community, KINDS, type Note } from './community.js';

export type Questions = Record<string, readonly object[]>;

export const UNUSED_KIND_QUERY = '1,000 #p and a kind that nobody uses';
const LIVE_CHAT_KIND = 1311;
const VARIANTS = 180;

function times<Item>(length: number, make: () => Item): Item[] {
  return Array.from({ length }, make);
}

/** For a community whose events have all been made. */
export function questionsOf(community: Community): Questions {
  const { people, notes, articles, listOwners } = community;
  const oneOf = <Item>(items: readonly Item[]): Item => items[community.any(items.length)] as Item;
  const [anyone, somebody] = [(): number => community.any(people), (): number => community.popular(people)];
  const keysOf = (count: number, person: () => number): string[] => times(count, () => community.keyOf(person()));
  const noteIds = (count: number): string[] => times(count, () => oneOf(notes).id);
  const { profile, note, follows, repost, reaction, poll, zap, article } = KINDS;
  const makers: Record<string, () => object> = {
    'home feed: 500 authors, two kinds': () => ({
      authors: community.followed(500),
      kinds: [note, repost],
      limit: 100,
    }),
    'notifications: one #p, four kinds': () => ({
      '#p': keysOf(1, somebody),
      kinds: [note, repost, reaction, zap],
      limit: 50,
    }),
    'a thread: one #e, one kind': () => {
      const { id } = notes[100 * community.any(notes.length / 100)] as Note;
      return { '#e': [id], kinds: [note], limit: 200 };
    },
    'an article: author, kind, #d': () => {
      const { by, name } = oneOf(articles);
      return { authors: [community.keyOf(by)], kinds: [article], '#d': [name], limit: 1 };
    },
    'the latest notes': () => ({ kinds: [note], limit: 100 }),
    "an author's notes": () => ({ authors: keysOf(1, somebody), kinds: [note], limit: 50 }),
    '100 profiles': () => ({ authors: keysOf(100, anyone), kinds: [profile], limit: 100 }),
    'a follow list': () => ({ authors: [community.keyOf(oneOf(listOwners))], kinds: [follows], limit: 1 }),
    '50 events by id': () => ({ ids: noteIds(50), limit: 50 }),
    'reactions and zaps to 50 notes': () => ({ '#e': noteIds(50), kinds: [reaction, zap], limit: 500 }),
    '20 quiet authors and a popular #p': () => ({
      authors: keysOf(20, () => people - 1 - community.any(people / 2)),
      '#p': [community.keyOf(community.any(3))],
      limit: 100,
    }),
    'a hashtag and a rare kind': () => ({ '#t': [`topic${community.any(3)}`], kinds: [poll], limit: 10 }),
    [UNUSED_KIND_QUERY]: () => ({ '#p': community.followed(1000), kinds: [LIVE_CHAT_KIND], limit: 100 }),
  };
  return Object.fromEntries(Object.entries(makers).map(([name, make]) => [name, times(VARIANTS, make)]));
}
