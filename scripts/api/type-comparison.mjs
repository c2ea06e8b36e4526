// Plain assignability will not do: it lets an optional member vanish and a method's parameter narrow, and it refuses
// a parameter whose class has gained a method. So this walks both types, and asks the checker at the leaves.
import ts from 'typescript';

/** A value that we hand to users: today's type must fit the released one. */
export const OUT = 'out';
/** A value that users hand to us: the released type must fit today's. */
export const IN = 'in';

const { ModifierFlags, ObjectFlags, SignatureKind, SymbolFlags, TypeFlags } = ts;
const flip = (flow) => (flow === IN ? OUT : IN);
const membersOf = (type) => (type.isUnion() ? type.types : [type]);
const isOptional = (symbol) => Boolean(symbol.flags & SymbolFlags.Optional);
const isShape = (type) => (type.isIntersection() ? type.types.every(isShape) : Boolean(type.flags & TypeFlags.Object));
const isRequired = ({ valueDeclaration: node }) => !(node?.questionToken || node?.dotDotDotToken);
const positionOf = ({ symbol }) => symbol.declarations[0].parent.typeParameters?.indexOf(symbol.declarations[0]);
export const modifiersOf = ({ declarations: [node] = [] }) => (node ? ts.getCombinedModifierFlags(node) : 0);

/** Each method gives the problems that it finds, as texts that continue the path of the thing compared. */
export class TypeComparison {
  /** The released declarations whose direction is known, because something leads to them. */
  reached = new Set();
  #known = new Map();
  #ids = new Map();

  constructor(checker, files, exportedNames) {
    Object.assign(this, { checker, files, exportedNames });
  }

  types(was, now, flow) {
    if (was === now) return [];
    this.reached.add(was.aliasSymbol).add(was.symbol);
    const key = [was, now].map((type) => this.#ids.get(type) ?? this.#ids.set(type, this.#ids.size).get(type)) + flow;
    if (!this.#known.has(key)) {
      // A type that holds itself fits unless something else in it does not.
      this.#known.set(key, []);
      this.#known.set(key, this.#relate(was, now, flow));
    }
    return this.#known.get(key);
  }

  #relate(was, now, flow) {
    const { checker } = this;
    const [given, taken] = flow === OUT ? [now, was] : [was, now];
    const verdict = (fits) =>
      fits
        ? []
        : [` ${flow === OUT ? 'gives' : 'takes'} ${checker.typeToString(now)}; it was ${checker.typeToString(was)}`];
    if (taken.flags & TypeFlags.Unknown) return [];

    if (was.isUnion() || now.isUnion()) {
      const misfits = membersOf(given).flatMap((member) => {
        const trials = membersOf(taken).map((other) =>
          flow === OUT ? this.types(other, member, flow) : this.types(member, other, flow),
        );
        if (trials.some((problems) => problems.length === 0)) return [];
        const inside = trials.filter(([problem]) => !problem.startsWith(' '));
        return inside.length === 1 ? inside[0] : verdict(false);
      });
      return [...new Set(misfits)];
    }
    if (was.flags & now.flags & TypeFlags.EnumLiteral)
      return verdict(was.symbol.name === now.symbol.name && was.value === now.value);
    if (was.isTypeParameter() && now.isTypeParameter()) {
      // Released code gives no argument for a parameter that has been added since.
      const isAdded = positionOf(now) >= was.symbol.declarations[0].parent.typeParameters?.length;
      if (isAdded && now.getDefault()) return this.types(was, now.getDefault(), flow);
      return verdict(positionOf(was) === positionOf(now));
    }
    if (now.isTypeParameter()) return this.types(was, this.#boundOf(now), flow);
    if (was.flags & now.flags & TypeFlags.IndexedAccess)
      return [...this.types(was.objectType, now.objectType, flow), ...this.types(was.indexType, now.indexType, flow)];

    if (!isShape(was) || !isShape(now))
      return verdict(checker.isTypeAssignableTo(given, taken) || this.#isSameGeneric(was, now));
    if (this.#isSameContainer(was, now, given, taken)) {
      const nowArguments = checker.getTypeArguments(now);
      const wasArguments = checker.getTypeArguments(was).slice(0, was.target?.typeParameters?.length ?? 0);
      return wasArguments.flatMap((argument, index) => this.types(argument, nowArguments[index], flow));
    }
    if (this.#isForeign(taken) || this.#isForeign(given)) return verdict(checker.isTypeAssignableTo(given, taken));
    return this.shapes(was, now, flow);
  }

  shapes(was, now, flow) {
    const { checker } = this;
    const problems = [];
    const today = new Map(checker.getPropertiesOfType(now).map((member) => [member.name, member]));
    for (const member of checker.getPropertiesOfType(was)) {
      const found = this.#member(member, today.get(member.name), flow);
      if (member.name !== 'prototype') problems.push(...found.map((problem) => `.${member.name}${problem}`));
      today.delete(member.name);
    }
    for (const [name, member] of today) {
      const isOwed = flow === IN || modifiersOf(member) & ModifierFlags.Abstract;
      if (isOwed && !isOptional(member)) problems.push(`.${name} is new and required`);
    }
    for (const { keyType, type } of checker.getIndexInfosOfType(was)) {
      const index = checker.getIndexInfosOfType(now).find((info) => info.keyType === keyType);
      problems.push(...(index ? this.types(type, index.type, flow) : [' is gone']).map((problem) => `[key]${problem}`));
    }
    for (const kind of [SignatureKind.Call, SignatureKind.Construct]) {
      const [before, after] = [was, now].map((type) => checker.getSignaturesOfType(type, kind));
      if (flow === IN && before.length === 0 && after.length > 0) problems.push(' has to be a function now');
      for (const signature of before) {
        const trials = after.map((candidate) => this.#signature(signature, candidate, flow));
        if (!trials.some((found) => found.length === 0)) problems.push(...(trials[0] ?? [' cannot be called']));
      }
    }
    return problems;
  }

  typeParameters(was = [], now = []) {
    if (now.length < was.length) return [' has lost a type parameter'];
    if (was.length > 0 && now.slice(was.length).some((added) => !added.getDefault()))
      return [' needs another type argument'];
    return was.flatMap((parameter, index) =>
      this.types(this.#boundOf(parameter), this.#boundOf(now[index]), IN).map(
        (problem) => `<${parameter.symbol.name}>${problem}`,
      ),
    );
  }

  #member(was, now, flow) {
    const [before, after] = [was, now ?? was].map(modifiersOf);
    if (!now || after & ~before & ModifierFlags.NonPublicAccessibilityModifier) return [' is gone'];
    if (after & ~before & ModifierFlags.Abstract) return [' is abstract now'];
    // Users assign to a class's open fields, and implement its abstract members.
    const isOpenField =
      was.valueDeclaration && ts.isPropertyDeclaration(was.valueDeclaration) && !(before & ModifierFlags.Readonly);
    const isGetter = (now.flags & SymbolFlags.Accessor) === SymbolFlags.GetAccessor;
    if (isOpenField && (after & ModifierFlags.Readonly || isGetter)) return [' is read-only now'];
    const flows = isOpenField || before & ModifierFlags.Abstract ? [IN, OUT] : [flow];
    if (flows.includes(IN) && isOptional(was) && !isOptional(now)) return [' is required now'];
    if (flows.includes(OUT) && !isOptional(was) && isOptional(now)) return [' is optional now'];
    return flows.flatMap((each) =>
      this.types(this.checker.getTypeOfSymbol(was), this.checker.getTypeOfSymbol(now), each),
    );
  }

  #signature(was, now, flow) {
    const [before, after] = [was, now].map(({ declaration }) =>
      declaration ? ts.getCombinedModifierFlags(declaration) : 0,
    );
    if (after & ~before & ModifierFlags.NonPublicAccessibilityModifier) return [' cannot be called'];
    const problems = this.typeParameters(was.typeParameters, now.typeParameters);
    // A callback may be passed more. A method that users implement is one that they also call, when they delegate.
    const isCalled = flow === OUT || was.declaration?.kind === ts.SyntaxKind.MethodSignature;
    if (isCalled && now.parameters.filter(isRequired).length > was.parameters.filter(isRequired).length)
      problems.push('() needs another argument');
    const hasRest = now.parameters.at(-1)?.valueDeclaration?.dotDotDotToken;
    for (const [index, { name }] of was.parameters.entries()) {
      const found =
        index < now.parameters.length || hasRest
          ? this.types(was.getTypeParameterAtPosition(index), now.getTypeParameterAtPosition(index), flip(flow))
          : [' is gone'];
      problems.push(...found.map((problem) => `(${name.startsWith('__') ? `#${index + 1}` : name})${problem}`));
    }
    const isIgnored = (flow === OUT ? was : now).getReturnType().flags & TypeFlags.Void;
    if (isIgnored) return problems;
    return [
      ...problems,
      ...this.types(was.getReturnType(), now.getReturnType(), flow).map((problem) => `()${problem}`),
    ];
  }

  #boundOf(parameter) {
    const constraint = parameter.symbol.declarations[0].constraint;
    return constraint ? this.checker.getTypeFromTypeNode(constraint) : this.checker.getUnknownType();
  }

  /** Types over a type parameter, such as `NonNullable<T[K]>`, which the checker cannot relate across two reports. */
  #isSameGeneric(was, now) {
    const isGeneric = (type) =>
      type.isIntersection() ? type.types.some(isGeneric) : type.flags & TypeFlags.Instantiable;
    const textOf = (type) => this.checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation);
    return Boolean(isGeneric(was)) && textOf(was) === textOf(now);
  }

  /** A promise, array or the like, or an exported class, which is compared once, under its own name. */
  #isSameContainer(was, now, given, taken) {
    const { checker } = this;
    if (!(was.objectFlags & now.objectFlags & ObjectFlags.Reference)) return false;
    if (checker.isArrayType(was) && checker.isArrayType(now))
      return given.symbol === taken.symbol || taken.symbol.name === 'ReadonlyArray';
    const isClass = was.target.objectFlags & now.target.objectFlags & ObjectFlags.Class;
    return (
      was.target === now.target ||
      Boolean(isClass && was.symbol.name === now.symbol.name && this.exportedNames.has(was.symbol.name))
    );
  }

  #isForeign(type) {
    if (this.checker.isTupleType(type)) return true;
    const { flags = 0, declarations } = type.symbol ?? {};
    return (
      Boolean(flags & (SymbolFlags.Class | SymbolFlags.Interface)) &&
      !this.files.includes(declarations[0].getSourceFile())
    );
  }
}
