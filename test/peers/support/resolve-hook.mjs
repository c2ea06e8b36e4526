/** A package of the root, such as @nestjs/graphql, does not find the optional peers that are installed in test/peers. */
export function resolve(specifier, context, next) {
  return next(specifier, specifier.startsWith('@apollo/') ? { ...context, parentURL: import.meta.url } : context);
}
