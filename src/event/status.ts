/** What became of an accepted event. A status's position here is its number in the binary format. */
export const PUBLISH_STATUSES = ['stored', 'duplicate', 'superseded', 'forwarded'] as const;
export type PublishStatus = (typeof PUBLISH_STATUSES)[number];
