// The part of JSON Schema that a protocol may use. Without references and combinators, every field has one safety class,
// validation takes linear time, and whether one schema admits all that another does can be decided.
import { z } from 'zod';
import { invalid } from './refs.js';

export const SAFETY_CLASSES = ['public', 'private', 'sensitive'] as const;
export type Safety = (typeof SAFETY_CLASSES)[number];
const MAX_FIELDS = 256;
const TYPES = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null'] as const;
const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'] as const;
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'] as const;

const [bound, length, note] = [z.number().optional(), z.int().min(0).optional(), z.string().optional()];
const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]);

export const fieldSchema = z.strictObject({
  type: z.union([z.enum(TYPES), z.array(z.enum(TYPES)).min(1)]),
  'x-safety': z.enum(SAFETY_CLASSES).optional(),
  get properties(): z.ZodOptional<z.ZodRecord<z.ZodString, typeof fieldSchema>> {
    return z.record(z.string().regex(/^[^.]{1,128}$/), fieldSchema).optional();
  },
  get items(): z.ZodOptional<typeof fieldSchema> {
    return fieldSchema.optional();
  },
  required: z.array(z.string()).optional(),
  additionalProperties: z.literal(false).optional(),
  enum: z.array(scalar).min(1).optional(),
  pattern: z.string().optional(),
  minimum: bound,
  maximum: bound,
  exclusiveMinimum: bound,
  exclusiveMaximum: bound,
  minLength: length,
  maxLength: length,
  minItems: length,
  maxItems: length,
  $schema: note,
  title: note,
  description: note,
  format: note,
});

export type Schema = z.infer<typeof fieldSchema>;

/** Each field's class by its path, in which lists take no step. Throws for a field without one. */
export function safetyByPath(root: Schema): Map<string, Safety> {
  const classes = new Map<string, Safety>();
  const walk = (schema: Schema, path: string): void => {
    const [where, { properties, items, required = [] }] = [path || 'the schema', schema];
    if (properties && schema.additionalProperties !== false)
      throw invalid(`${where} needs "additionalProperties": false, or a field could have no safety class`);
    const stray = required.find((key) => !Object.hasOwn(properties ?? {}, key));
    if (stray !== undefined)
      throw invalid(`${where} requires ${JSON.stringify(stray)}, which is not among its properties`);
    if (items?.['x-safety']) throw invalid(`the items of ${where} have its class, and none of their own`);
    if (items) walk(items, path);
    for (const [key, field] of Object.entries(properties ?? {})) {
      const [inner, safety] = [path ? `${path}.${key}` : key, field['x-safety']];
      if (!safety) throw invalid(`${inner} has no x-safety: ${SAFETY_CLASSES.join(', ')}`);
      if (classes.has(inner)) throw invalid(`${inner} is a field of both an object and a list's items`);
      if (classes.set(inner, safety).size > MAX_FIELDS) throw invalid(`a protocol may have ${MAX_FIELDS} fields`);
      walk(field, inner);
    }
  };
  if (root.type !== 'object' || !root.properties) throw invalid('the schema must be of an object with properties');
  walk(root, '');
  return classes;
}

/** Why `reader` may refuse something that `writer` admits. Where that cannot be ruled out, it counts as a fault. */
export function whyNarrower(reader: Schema, writer: Schema, path = 'payload'): string | undefined {
  const types: readonly string[] = [reader.type].flat();
  const lost = [writer.type]
    .flat()
    .find((type) => !types.includes(type) && !(type === 'integer' && types.includes('number')));
  if (lost) return `${path} cannot be of type ${lost}`;
  if (reader.enum && !writer.enum?.every((value) => reader.enum?.includes(value))) return `${path} has fewer values`;
  if (reader.pattern !== undefined && reader.pattern !== writer.pattern) return `${path} has another pattern`;
  const tighter =
    LOWER_BOUNDS.find((key) => (reader[key] ?? -Infinity) > (writer[key] ?? -Infinity)) ??
    UPPER_BOUNDS.find((key) => (reader[key] ?? Infinity) < (writer[key] ?? Infinity));
  if (tighter) return `${path} has a tighter ${tighter}`;
  const demanded = reader.required?.find((key) => !writer.required?.includes(key));
  if (demanded !== undefined) return `${path}.${demanded} is required`;
  if (reader.items && !writer.items) return `${path} has stricter items`;
  if (reader.additionalProperties === false && writer.additionalProperties !== false)
    return `${path} has fewer properties`;
  for (const [key, field] of Object.entries(reader.additionalProperties === false ? (writer.properties ?? {}) : {})) {
    const own = Object.hasOwn(reader.properties ?? {}, key) ? reader.properties?.[key] : undefined;
    const fault = own ? whyNarrower(own, field, `${path}.${key}`) : `${path}.${key} is unknown`;
    if (fault) return fault;
  }
  return reader.items && writer.items && whyNarrower(reader.items, writer.items, path);
}

export function withNothingRequired({ required: _required, properties, items, ...rest }: Schema): Schema {
  const fields = properties && Object.entries(properties).map(([key, field]) => [key, withNothingRequired(field)]);
  return {
    ...rest,
    ...(fields && { properties: Object.fromEntries(fields) }),
    ...(items && { items: withNothingRequired(items) }),
  };
}
