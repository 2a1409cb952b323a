// Subscription ids by which a native client says that it is no ordinary reader. They hold for the rest of its session.

/** Another relay, which is sent what it needs to restrict as this one does. */
export const REPLICA_SUB_ID = 'aether.replica';
/** Followed by the URL to which the client means to pass events on, so that egress rules apply. */
export const EXIT_SUB_PREFIX = 'aether.exit ';
