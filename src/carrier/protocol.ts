// New Hope §2.1: a versioned, content-addressed schema of payloads.
import { Ajv } from 'ajv';
import { z } from 'zod';
import { compilePatterns, MeteredPatterns } from './patterns.js';
import { canonical, invalid, parsed, ref, refOf } from './refs.js';
import {
  fieldSchema,
  SAFETY_CLASSES,
  type Safety,
  type Schema,
  safetyByPath,
  whyNarrower,
  withNothingRequired,
} from './schema.js';

const MAX_PROTOCOL_LENGTH = 32 * 1024;
const REDUCED = '+reduced';

const documentSchema = z.strictObject({
  name: z.string().min(1).max(128),
  version: z.string().min(1).max(128),
  description: z.string().optional(),
  /** Towards `previous`. Backward: this admits all that that does. Forward: that admits all that this does. */
  compatibility: z.enum(['backward', 'forward', 'full', 'none']),
  previous: ref.optional(),
  schema: fieldSchema,
});

export type ProtocolDocument = z.infer<typeof documentSchema>;

/** Returns what says what is wrong with a payload, if anything. */
function validatorOf({ $schema: _dialect, ...schema }: Schema): (payload: unknown) => string | undefined {
  const patterns = new MeteredPatterns(schema);
  const validate = new Ajv({
    meta: false,
    validateSchema: false,
    validateFormats: false,
    strict: false,
    ownProperties: true,
    code: { regExp: patterns.engine, optimize: false },
  }).compile(schema);
  return (payload) => {
    patterns.renew();
    if (validate(payload)) return undefined;
    const { instancePath = '', message, params } = validate.errors?.[0] ?? {};
    const stray =
      params?.additionalProperty === undefined
        ? ''
        : `, such as ${JSON.stringify(params.additionalProperty).slice(0, 130)}`;
    const fault = patterns.isSpent ? 'is more text than its patterns can be put to' : message;
    return `payload${instancePath.replaceAll('/', '.')} ${fault}${stray}`;
  };
}

export class CarrierProtocol {
  readonly document: ProtocolDocument;
  readonly ref: string;
  readonly safety: ReadonlyMap<string, Safety>;
  #validate: ReturnType<typeof validatorOf> | undefined;
  #reduced: CarrierProtocol | undefined;

  /** Throws a RelayError that names the fault. */
  constructor(document: unknown) {
    const text = JSON.stringify(document) ?? '';
    if (text.length > MAX_PROTOCOL_LENGTH) throw invalid(`a protocol may have ${MAX_PROTOCOL_LENGTH} characters`);
    this.document = parsed(documentSchema, document, 'protocol');
    // Parsing drops a field of this name.
    if (canonical(this.document).length !== canonical(document).length)
      throw invalid('no field may be named __proto__');
    this.safety = safetyByPath(this.document.schema);
    // Only checked here: most protocols of a relay's are never used, and need not be kept compiled.
    compilePatterns(this.document.schema);
    this.ref = refOf(this.document);
  }

  get label(): string {
    return `${this.document.name} ${this.document.version}`;
  }

  /** The same with no field required, for copies from which a membrane has taken one that was. */
  get reduced(): CarrierProtocol {
    const { name, version, schema } = this.document;
    this.#reduced ??= new CarrierProtocol({
      name,
      version: version.slice(0, 128 - REDUCED.length) + REDUCED,
      compatibility: 'none',
      schema: withNothingRequired(schema),
    });
    return this.#reduced;
  }

  /** What is wrong with a payload, if anything. */
  faultIn(payload: unknown): string | undefined {
    this.#validate ??= validatorOf(this.document.schema);
    const fault = this.#validate(payload);
    return fault && `${fault}, by ${this.label}`;
  }

  /** Throws unless this keeps what it promises towards the protocol that it names as its previous one. */
  checkFollows(previous: CarrierProtocol): void {
    const [{ name, compatibility, schema }, old] = [this.document, previous.document];
    const broken = (what: string, fault: string | undefined): void => {
      if (fault) throw invalid(`${this.label} is not ${what} ${previous.label}: ${fault}`);
    };
    broken('a version of', name === old.name ? undefined : 'their names differ');
    if (compatibility === 'backward' || compatibility === 'full')
      broken('backward compatible with', whyNarrower(schema, old.schema));
    if (compatibility === 'forward' || compatibility === 'full')
      broken('forward compatible with', whyNarrower(old.schema, schema));
    for (const [path, safety] of compatibility === 'none' ? [] : this.safety) {
      const before = previous.safety.get(path) ?? safety;
      broken(
        'as safe as',
        SAFETY_CLASSES.indexOf(safety) < SAFETY_CLASSES.indexOf(before) ? `${path} was ${before}` : undefined,
      );
    }
  }
}
