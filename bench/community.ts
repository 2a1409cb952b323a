// Nostr events shaped like a real relay's: a few people write, are mentioned and are followed far more than the rest.
import { createHash } from 'node:crypto';
import { toHex } from '../src/event/bytes/platform.js';
import type { EventRecord } from '../src/event/record.js';
import type { Tag } from '../src/event/rules.js';
import { createSigner, type Signer, signEvent } from '../src/event/sign.js';
import { secondsToNs } from '../src/event/time.js';

export const KINDS = {
  profile: 0,
  note: 1,
  follows: 3,
  repost: 6,
  reaction: 7,
  poll: 1068,
  zap: 9735,
  article: 30_023,
} as const;

const EVENTS_PER_PERSON = 20;
const SECONDS_APART = 3;
const DAY_SECONDS = 86_400;
const HASHTAGS = 2000;
const WORDS = 20_000;
const MAX_FOLLOWS = 2000;
/** Replies and reactions go to this many of the latest notes. */
const NOTES_IN_VIEW = 5000;
const WALLETS = 5;

export interface Note {
  readonly id: string;
  readonly by: number;
}

interface Draft {
  readonly by: number;
  readonly kind: number;
  readonly tags: Tag[];
  readonly content: string;
}

/** 0 is the commonest. */
export function wordOfRank(rank: number): string {
  return (7919 * (50 + rank)).toString(36);
}

/** The same size gives the same events all day. They end at its start, since relays refuse what is very old. */
export class Community {
  readonly people: number;
  /** Those that start a thread, the oldest first. */
  readonly notes: Note[] = [];
  readonly articles: { readonly by: number; readonly name: string }[] = [];
  readonly listOwners: number[] = [];
  readonly #signers: Signer[] = [];
  readonly #keys: string[] = [];
  #state = 1;
  #made = 0;

  constructor(readonly size: number) {
    this.people = size / EVENTS_PER_PERSON;
  }

  /** A whole number below the bound, each as likely as any other. */
  any(bound: number): number {
    this.#state = (Math.imul(this.#state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }

  /** The same by Zipf's law: 0 is twice as likely as 1, and ten times as 9. */
  popular(bound: number): number {
    return Math.floor((bound + 1) ** (this.any(2 ** 30) / 2 ** 30)) - 1;
  }

  keyOf(person: number): string {
    this.#keys[person] ??= toHex(this.#signerOf(person).publicKey);
    return this.#keys[person];
  }

  /** This many different people, the popular more often. */
  followed(count: number): string[] {
    const people = new Set<number>();
    while (people.size < Math.min(count, this.people / 2)) people.add(this.popular(this.people));
    return [...people].map((person) => this.keyOf(person));
  }

  /** The next events, or none once there are `size`. */
  sign(count: number): EventRecord[] {
    const end = Math.floor(Date.now() / 1000 / DAY_SECONDS) * DAY_SECONDS;
    return Array.from({ length: Math.min(count, this.size - this.#made) }, () => {
      const { by, ...body } = this.#draft();
      const createdAt = secondsToNs(end - SECONDS_APART * (this.size - this.#made++));
      const event = signEvent(this.#signerOf(by), { ...body, createdAt });
      if (body.kind === KINDS.note && body.tags[0]?.[0] !== 'e') this.notes.push({ id: event.id, by });
      return event;
    });
  }

  #signerOf(person: number): Signer {
    this.#signers[person] ??= createSigner('nostr', createHash('sha256').update(`person ${person}`).digest());
    return this.#signers[person];
  }

  #text(words: number): string {
    return Array.from({ length: words }, () => wordOfRank(this.popular(WORDS))).join(' ');
  }

  #hashtags(most: number): Tag[] {
    return Array.from({ length: this.any(most + 1) }, () => ['t', `topic${this.popular(HASHTAGS)}`]);
  }

  /** Half of all attention goes to the few notes that are taking off. */
  #target(): Tag[] {
    const latest = this.notes.length - 1 - this.popular(Math.min(this.notes.length, NOTES_IN_VIEW));
    const { id, by } = this.notes[this.any(2) ? latest : latest - (latest % 100)] as Note;
    return [
      ['e', id],
      ['p', this.keyOf(by)],
    ];
  }

  #draft(): Draft {
    const [by, anyone] = [this.popular(this.people), this.any(this.people)];
    const permille = this.notes.length === 0 ? 0 : this.any(1000);
    if (permille < 300) return { by, kind: KINDS.note, tags: this.#hashtags(2), content: this.#text(3 + this.any(50)) };
    if (permille < 500) return { by, kind: KINDS.note, tags: this.#target(), content: this.#text(2 + this.any(25)) };
    if (permille < 830) return { by, kind: KINDS.reaction, tags: this.#target(), content: '+' };
    if (permille < 870) return { by, kind: KINDS.repost, tags: this.#target(), content: '' };
    if (permille < 930) {
      const tags = [
        ...this.#target(),
        ['P', this.keyOf(by)],
        ['bolt11', this.#text(50)],
        ['description', this.#text(90)],
      ];
      return { by: this.people + this.any(WALLETS), kind: KINDS.zap, tags, content: '' };
    }
    if (permille < 974) {
      const content = JSON.stringify({ name: this.#text(1), about: this.#text(this.any(40)) });
      return { by: anyone, kind: KINDS.profile, tags: [], content };
    }
    if (permille < 989) {
      this.listOwners.push(anyone);
      const tags = this.followed(10 * (1 + this.popular(MAX_FOLLOWS / 10))).map((key) => ['p', key]);
      return { by: anyone, kind: KINDS.follows, tags, content: '' };
    }
    if (permille === 999) return { by, kind: KINDS.poll, tags: this.#hashtags(3), content: this.#text(10) };
    const name = `article-${this.articles.length}`;
    this.articles.push({ by, name });
    return {
      by,
      kind: KINDS.article,
      tags: [['d', name], ...this.#hashtags(4)],
      content: this.#text(200 + this.any(800)),
    };
  }
}
