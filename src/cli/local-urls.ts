// Where a relay with the default settings listens.
import { SETTINGS } from '../server/config.js';

export const LOCAL_QUIC: string = `quic://127.0.0.1:${SETTINGS.quicPort.fallback}`;
export const LOCAL_HTTP: string = `http://127.0.0.1:${SETTINGS.port.fallback}`;
