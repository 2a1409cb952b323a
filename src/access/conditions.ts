// What a rule's CEL condition can see.

import { Environment } from '@marcbachmann/cel-js';
import { RE2JS } from 're2js';
import { contentJson } from '../event/json/content.js';
import { isObject } from '../event/json/json.js';
import { leadingZeroBits } from '../event/pow.js';
import type { EventRecord } from '../event/record.js';
import type { Tag } from '../event/rules.js';
import { NS_PER_SECOND } from '../event/time.js';
import type { Client } from '../relay/policy.js';
import { LITERAL, withKeysAsCompared } from './literals.js';

const MAX_PATTERNS = 1000;

export interface Subject {
  readonly event: EventRecord;
  readonly client: Client;
  /** Milliseconds. */
  readonly now: number;
  /** Where it is bound: another relay's URL, or a receptor's name. */
  readonly destination?: string;
}

/** Fields are worked out when a condition reads them. */
class EventFacts {
  #content: string | undefined;

  constructor(readonly record: EventRecord) {}

  get id(): string {
    return this.record.id;
  }
  get pubkey(): string {
    return this.record.pubkey;
  }
  get protocol(): string {
    return this.record.protocol;
  }
  get kind(): bigint {
    return BigInt(this.record.kind);
  }
  get created_at(): bigint {
    return this.record.createdAt / NS_PER_SECOND;
  }
  get size(): bigint {
    return BigInt(this.record.size);
  }
  get pow(): bigint {
    return BigInt(leadingZeroBits(this.record.idBytes));
  }
  get tags(): readonly Tag[] {
    return this.record.tags;
  }
  get content(): string {
    this.#content ??= this.record.text;
    return this.#content;
  }
}

export class Facts {
  /** Whether a condition has looked at the event, or at who has signed in. */
  readonly used = { event: false, keys: false };
  #event: EventFacts | undefined;
  #carrier: object | undefined;

  constructor(
    /** Without an event, a condition that needs one throws. */
    private readonly subject: Omit<Subject, 'event'> & Partial<Subject>,
    private readonly isCarrier: boolean,
    private readonly tenantsOf: (keys: Iterable<string>) => string[],
  ) {}

  get event(): EventFacts {
    this.used.event = true;
    if (!this.subject.event) throw new Error('that depends on the event');
    this.#event ??= new EventFacts(this.subject.event);
    return this.#event;
  }

  /** For everyone at once it throws, and so the rule counts against the event. */
  get #reader(): Client {
    const { client } = this.subject;
    if (!client.everyone) return client;
    client.everyone.differs = true;
    throw new Error('that depends on who asks, and when');
  }

  get door(): string {
    return this.subject.client.door;
  }
  get address(): string {
    return this.#reader.address?.replace(/^::ffff:/, '') ?? '';
  }
  get identities(): string[] {
    this.used.keys = true;
    return [...this.#reader.pubkeys];
  }
  get tenants(): string[] {
    return this.tenantsOf(this.identities);
  }
  get author_tenants(): string[] {
    return this.tenantsOf([this.event.pubkey]);
  }
  get peer(): string {
    return this.subject.client.peer ?? '';
  }
  get destination(): string {
    return this.subject.destination ?? '';
  }
  get now(): bigint {
    return this.#reader && BigInt(Math.floor(this.subject.now / 1000));
  }
  get carrier(): object {
    const { record } = this.event;
    const json = this.#carrier ?? (this.isCarrier && contentJson(record));
    this.#carrier = isObject(json) ? json : {};
    return this.#carrier;
  }
}

const patterns = new Map<string, RE2JS>();

function patternOf(source: string): RE2JS {
  if (patterns.size >= MAX_PATTERNS) patterns.clear();
  const pattern = patterns.get(source) ?? RE2JS.compile(source);
  patterns.set(source, pattern);
  return pattern;
}

const EVENT_FIELDS = {
  id: 'string',
  pubkey: 'string',
  protocol: 'string',
  kind: 'int',
  created_at: 'int',
  size: 'int',
  pow: 'int',
  tags: 'list<list<string>>',
  content: 'string',
};
const VARIABLES = {
  event: 'Event',
  door: 'string',
  address: 'string',
  identities: 'list<string>',
  tenants: 'list<string>',
  author_tenants: 'list<string>',
  peer: 'string',
  destination: 'string',
  now: 'int',
  carrier: 'map',
};

const environment = new Environment({ enableOptionalTypes: true })
  .registerType('Event', { ctor: EventFacts, fields: EVENT_FIELDS })
  .registerFunction('Event.tag(string): list<string>', ({ tags }: EventFacts, key: string) =>
    tags.flatMap((tag) => (tag[0] === key ? tag.slice(1, 2) : [])),
  )
  .registerFunction('string.matchesRe2(string): bool', (text: string, source: string) => patternOf(source).test(text));
for (const [name, type] of Object.entries(VARIABLES)) environment.registerVariable(name, type);

/** A string literal or a comment, which is passed over, or a call of `matches` with its pattern if that is a plain literal. */
const MATCHES = new RegExp(String.raw`${LITERAL}|//.*|(\.\s*matches\s*\()(?=\s*(${LITERAL})\s*\)|)`, 'g');

export type Condition = (facts: Facts) => boolean;

/** Throws for a condition that is malformed or cannot be a bool. What it returns throws where a field is missing. */
export function compileCondition(source: string): Condition {
  const { valid, type, error } = environment.check(source);
  if (!valid) throw new Error(error?.message.split('\n')[0]);
  if (type !== 'bool' && type !== 'dyn') throw new Error(`it is of type ${type}, not bool`);
  // CEL's `matches` is RE2, but the library's is JavaScript's, with which a client's text could take hours.
  const linear = withKeysAsCompared(source).replace(
    MATCHES,
    (whole, call: string | undefined, literal: string | undefined) => {
      if (literal) patternOf(environment.evaluate(literal));
      return call ? '.matchesRe2(' : whole;
    },
  );
  const evaluate = environment.parse(linear);
  return (facts) => {
    const result: unknown = evaluate(facts as never);
    if (typeof result !== 'boolean') throw new Error('its result is not a bool');
    return result;
  };
}
