// `POST /events/dry-run`, for whoever is writing a client and cannot get an id or a signature right.
import { isHex } from '../../src/event/bytes/bytes.js';
import { toHex } from '../../src/event/bytes/platform.js';
import { isObject, type JsonObject } from '../../src/event/json/json.js';
import { parseEvent } from '../../src/event/json/parse.js';
import type { Relay } from '../../src/relay/relay.js';
import { contentRefusal, nameOrNull } from '../../src/society/content.js';
import { rewardRefusal } from '../../src/society/credit.js';

export function dryRun({ difficulty }: Relay, body: unknown): JsonObject {
  const orZeros = (value: unknown, bytes: number): string => (isHex(value, bytes) ? value : '00'.repeat(bytes));
  const event = parseEvent('anp2', isObject(body) && { ...body, id: orZeros(body.id, 32), sig: orZeros(body.sig, 64) });
  const computed = toHex(event.rules.computeId(event));
  const idMatches = computed === event.id;
  const isSigned = idMatches && event.hasValidSignature();
  const bits = difficulty.bitsFor(event.kind);
  const hint = (): string => {
    if (!idMatches)
      return 'The id must be the SHA-256, in lowercase hex, of [agent_id, created_at, kind, tags, content] as RFC 8785 writes it.';
    if (!isSigned) return "The sig must be agent_id's Ed25519 signature of the id's 32 bytes, and not of its hex.";
    const refusal = contentRefusal(event) ?? rewardRefusal(event);
    if (refusal) return `The id and the signature hold, but ${refusal.message}.`;
    const work = bits > 0 ? ` Its id must also begin with ${bits} zero bits, which was not checked.` : '';
    return `The id and the signature hold, so you can POST it to /events.${work}`;
  };
  return {
    dry_run: true,
    computed_id: computed,
    your_id: nameOrNull((body as JsonObject).id),
    id_matches: idMatches,
    signature_valid: isSigned,
    pow_required: bits > 0,
    hint: hint(),
  };
}
