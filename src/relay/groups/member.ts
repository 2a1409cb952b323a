// What both kinds of group know of a member.
import { encodeUtf8, sha256, toHex } from '../../event/bytes/platform.js';
import { quoted, RelayError } from '../../event/errors.js';
import type { Filter } from '../../event/filter/filter.js';
import type { EventRecord } from '../../event/record.js';
import { PUBKEY_AT } from '../../event/record-layout.js';
import { type GroupTerms, MAX_GROUP_NAME_LENGTH, type Settlement } from '../../wire/work.js';
import type { Limits } from '../limits.js';
import type { Client } from '../policy.js';
import type { Reader, Sink } from '../reading/subscription.js';

export interface GroupName {
  readonly owner: string;
  readonly name: string;
}

/** A subscription that asks to join a group. Its door has checked that it may act for `owner`. */
export interface Application extends GroupName, Omit<GroupTerms, 'chain'> {
  readonly id: string;
  readonly filters: readonly Filter[];
  /** The same in the shape that `parseFilters` reads, which is how they are stored. */
  readonly filtersJson: unknown;
  readonly after: string | undefined;
  /** When its right to be a member ends, in milliseconds. */
  readonly until: number | undefined;
}

/** A member's connection. */
export interface Line extends Reader {
  /** Whether so much waits to be sent that more should wait. */
  isFull(): boolean;
  drained(): Promise<void>;
}

export interface Applicant {
  readonly line: Line;
  readonly sink: Sink;
  /** Closes the membership, and tells the client why. */
  expel(error: RelayError): void;
}

export interface Membership {
  /** Nothing is sent before this. */
  start(): void;
  /** In a durable group. Throws a RelayError unless the member was handed that event. */
  settle?(settlement: Settlement): void;
  /** Once it resolves, nothing more is sent. What the member holds can still be settled. */
  retire(): Promise<void>;
  close(): void;
}

const OWNER_DIGITS = 8;

/** Short whatever the name, and the keys of one owner's groups begin alike. */
export function keyOf({ owner, name }: GroupName): string {
  return keyPrefixOf(owner) + toHex(sha256(encodeUtf8(owner + name)), 0, 16);
}

export function keyPrefixOf(owner: string): string {
  return owner.slice(0, OWNER_DIGITS);
}

export function checkGroupName(name: string): void {
  const length = name.length > 2 * MAX_GROUP_NAME_LENGTH ? Infinity : [...name].length;
  if (length >= 1 && length <= MAX_GROUP_NAME_LENGTH && name.isWellFormed()) return;
  throw new RelayError('invalid_message', `a group's name must have 1 to ${MAX_GROUP_NAME_LENGTH} characters`);
}

export function checkRoomForMember(members: number, { name }: GroupName, { maxGroupMembers }: Limits): void {
  if (members < maxGroupMembers) return;
  throw new RelayError('too_large', `the group ${quoted(name)} has its ${maxGroupMembers} members`);
}

export function storedFilters({ filtersJson }: Application, { maxGroupFilterBytes }: Limits): string {
  const text = JSON.stringify(filtersJson, (_key, value) => (typeof value === 'bigint' ? String(value) : value));
  if (encodeUtf8(text).length <= maxGroupFilterBytes) return text;
  throw new RelayError('too_large', `a group's filters may take at most ${maxGroupFilterBytes} bytes of JSON`);
}

/** As much of a client as the gate looks at, in a form that can be stored. */
export interface Credentials extends Pick<Client, 'door' | 'address' | 'destination'> {
  readonly pubkeys: readonly string[];
}

export function credentialsOf({ door, address, destination, pubkeys }: Client): Credentials {
  return { door, address, destination, pubkeys: [...pubkeys] };
}

export function clientOf(credentials: Credentials): Client {
  return { ...credentials, pubkeys: new Set(credentials.pubkeys) };
}

/** From what a member can keep the same on every relay: the key that it signed in with, and its subscription's id. */
export function seedOf({ pubkeys: [key] }: Client, id: string): number {
  return Buffer.from(sha256(encodeUtf8(key + id))).readUInt32BE();
}

/**
 * An event goes to the member of the highest rank. So relays with the same members choose alike, and one that lacks a
 * member differs only on that member's events. The mix is MurmurHash3's, of the id's end: proof of work zeroes its start.
 */
export function rankOf(seed: number, { bytes }: EventRecord): number {
  let mixed = seed;
  for (let at = PUBKEY_AT - 4; at < PUBKEY_AT; at++) mixed ^= (bytes[at] as number) << (8 * (at % 4));
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}
