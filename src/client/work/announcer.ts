// Says that a process is in a room, and leaves with each relay a will that says it has gone.
import { RelayError } from '../../event/errors.js';
import type { EventRecord } from '../../event/record.js';
import type { Tag } from '../../event/rules.js';
import type { Connection } from '../connection.js';
import { ConnectionError } from '../errors.js';
import { randomName } from '../group-options.js';
import type { Key } from '../key.js';
import type { Pool } from '../pool/pool.js';
import { Attendance } from './attendance.js';
import { keyOf } from './exchange.js';

export const PRESENCE_KIND = 30_101;
/** An announcement that is not renewed ends by itself, for when a relay dies with the will. */
const [RENEW_MS, LIFE_SECONDS] = [20_000, 60];

/** A session has one will, so each room gets a session of its own. */
interface Post {
  readonly session: Connection;
  readonly relay: number;
  will?: EventRecord;
  /** Announcements take turns, or an older will could follow a newer one. */
  turn: Promise<void>;
}

export class Announcer {
  readonly instance: string = randomName();
  readonly attendance: Attendance;
  readonly #key: Key;
  readonly #posts = new Set<Post>();

  constructor(
    private readonly pool: Pool,
    private readonly room: string,
    private details: string,
    private readonly onAnnounced: (event: EventRecord) => void,
  ) {
    this.#key = keyOf(pool, 'being present needs');
    this.attendance = new Attendance(pool, (connection, started, relay) => this.#attend(connection, started, relay));
  }

  /** Resolves once a relay has the new details. Those that are down get them when they are back. */
  async update(details: string): Promise<void> {
    this.details = details;
    if (this.#posts.size === 0) throw new ConnectionError('no relay is connected');
    await Promise.any([...this.#posts].map((post) => this.#announce(post))).catch(({ errors }: AggregateError) => {
      throw errors[0];
    });
  }

  async leave(): Promise<void> {
    this.attendance.stop();
    const farewell = async (post: Post): Promise<void> => {
      await post.turn;
      if (post.will) await post.session.publish(post.will);
    };
    await Promise.allSettled([...this.#posts].map(farewell));
    this.close();
  }

  /** The relays then publish the wills. */
  close(): void {
    this.attendance.stop();
    for (const { session } of this.#posts) session.close();
  }

  async #attend(connection: Connection, started: () => void, relay: number): Promise<void> {
    const post: Post = { session: await connection.openStream(), relay, turn: Promise.resolve() };
    let renewal: ReturnType<typeof setInterval> | undefined;
    this.#posts.add(post);
    try {
      if (this.attendance.isStopped) return;
      await this.#announce(post);
      started();
      await new Promise((resolve, reject) => {
        renewal = setInterval(() => this.#announce(post).catch(reject), RENEW_MS);
        post.session.closed.then(resolve);
      });
    } finally {
      clearInterval(renewal);
      this.#posts.delete(post);
      post.session.close();
    }
  }

  #announce(post: Post): Promise<void> {
    const askedForWork = (error: unknown): Promise<void> => {
      if (error instanceof RelayError && error.code === 'pow_required') return this.#send(post);
      throw error;
    };
    const announced = post.turn.then(() => this.#send(post).catch(askedForWork));
    post.turn = announced.catch(() => {});
    return announced;
  }

  /**
   * Both have one address, and the will is signed second: it replaces this announcement, and is itself too old to
   * replace that of a later session. It is sent first, so there is no moment at which a death would go untold.
   */
  async #send(post: Post): Promise<void> {
    if (this.attendance.isStopped) return;
    const { session, relay } = post;
    const expiry = Math.ceil(Date.now() / 1000) + LIFE_SECONDS;
    const sign = (content: string, ...more: Tag[]): Promise<EventRecord> => {
      const tags = [['d', `${this.instance}/${relay}`], ['room', this.room], ['expiration', String(expiry)], ...more];
      const bits = session.powFor(PRESENCE_KIND);
      return this.#key.mine({ kind: PRESENCE_KIND, tags, content }, this.pool.affords(bits) ? bits : 0, {
        signal: this.pool.closing,
      });
    };
    const here = await sign(this.details);
    const will = await sign('', ['left']);
    await session.leaveWill(will);
    post.will = will;
    await session.publish(here);
    this.onAnnounced(here);
  }
}
