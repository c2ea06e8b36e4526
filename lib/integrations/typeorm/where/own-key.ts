import type { EntityMetadata, ObjectLiteral } from 'typeorm';

type Column = EntityMetadata['columns'][number];

const taught = new WeakSet<EntityMetadata>();

/**
 * A key for a `where` that is no property's, so that spreading loses neither this condition nor the application's.
 * TypeORM looks each key up among the entity's columns, so its two look-ups are taught these keys. Where it looks in
 * another way, or at another entity, the query fails.
 */
export function ownKey(metadata: EntityMetadata, unique: string): string {
  const prefix = `$${metadata.name.replace(/\W/g, '_')}$`;
  if (!taught.has(metadata)) {
    taught.add(metadata);
    const findOne = metadata.findColumnWithPropertyPathStrict.bind(metadata);
    const findAll = metadata.findColumnsWithPropertyPath.bind(metadata);
    const isOwn = (key: string): boolean => typeof key === 'string' && key.startsWith(prefix);
    metadata.findColumnWithPropertyPathStrict = (key) => (isOwn(key) ? standIn(key) : findOne(key));
    metadata.findColumnsWithPropertyPath = (key) => (isOwn(key) ? [standIn(key)] : findAll(key));
  }
  return prefix + unique;
}

function standIn(key: string): Column {
  return { propertyPath: key, getEntityValue: (where: ObjectLiteral): unknown => where[key] } as Column;
}
