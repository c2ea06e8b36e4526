import { ConfigurationError } from '../../errors/system.errors';

export const CALLER = 'toPrismaWhere()';
export const WITH_MODEL = 'toPrismaWhere(condition, prisma.order)';

export interface Field {
  readonly name: string;
  /** For messages. */
  readonly label: string;
  readonly type: string;
  readonly isOptional: boolean;
  /** Of `@db.Char(3)`: `Char`, and 3. */
  readonly nativeType: string | undefined;
  readonly length: number | undefined;
  /** Of an enum. */
  readonly members: readonly string[] | undefined;
}

/** The fields that are neither a relation nor a list, and that the client does not omit. */
export interface ModelSchema {
  readonly name: string;
  readonly fields: ReadonlyMap<string, Field>;
}

interface Delegate {
  name?: unknown;
  fields?: object;
  $parent?: {
    _globalOmit?: Record<string, Record<string, unknown>>;
    _engineConfig?: { inlineSchema?: unknown; activeProvider?: unknown };
  };
}

const TEXT_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\//g;
const BLOCK = /^\s*(model|view|enum)\s+(\S+?)\s*\{([^}]*)\}/gm;
const FIELD = /^\s*([^\s@]+)\s+([^\s@?[]+)(\?|\[\])?(.*)$/gm;

const known = new WeakMap<object, Map<string, ModelSchema>>();

/** A delegate does not say which of its fields are optional, or their database types. Its client's schema does. */
export function schemaOf(model: object): ModelSchema {
  const { name, fields, $parent } = (model ?? {}) as Delegate;
  const config = $parent?._engineConfig;
  if (typeof name !== 'string' || !fields || typeof config?.inlineSchema !== 'string') throw notAModel();
  if (config.activeProvider !== 'postgresql') {
    throw new ConfigurationError(`${CALLER} supports PostgreSQL, and not ${String(config.activeProvider)}.`);
  }
  const models = known.get(config) ?? new Map<string, ModelSchema>();
  known.set(config, models);
  if (!models.has(name)) {
    const omitted = $parent?._globalOmit?.[name[0]!.toLowerCase() + name.slice(1)];
    const loaded = Object.keys(fields).filter((field) => omitted?.[field] !== true);
    models.set(name, readModel(config.inlineSchema, name, new Set(loaded)));
  }
  return models.get(name)!;
}

function readModel(schema: string, model: string, scalars: ReadonlySet<string>): ModelSchema {
  const blocks = [...schema.replace(TEXT_OR_COMMENT, '').matchAll(BLOCK)];
  const bodyOf = (name: string, isEnum: boolean): string | undefined =>
    blocks.find((block) => block[2] === name && (block[1] === 'enum') === isEnum)?.[3];
  const body = bodyOf(model, false);
  if (body === undefined) throw notAModel();

  const fields = new Map<string, Field>();
  for (const [, name = '', type = '', modifier, attributes = ''] of body.matchAll(FIELD)) {
    if (!scalars.has(name) || modifier === '[]') continue;
    const [, nativeType, length] = /@\w+\.(\w+)(?:\(\s*(\d+))?/.exec(attributes) ?? [];
    fields.set(name, {
      name,
      label: `"${name}" of ${model}`,
      type,
      isOptional: modifier === '?',
      nativeType,
      length: length === undefined ? undefined : Number(length),
      members: bodyOf(type, true)?.match(/(?<=^\s*)[^\s@]+/gm) ?? undefined,
    });
  }
  return { name: model, fields };
}

function notAModel(): ConfigurationError {
  return new ConfigurationError(`${CALLER} needs a model of a Prisma 7 client as its second argument: ${WITH_MODEL}.`);
}
