import ts from 'typescript';
import { readReports } from './read-reports.mjs';
import { IN, modifiersOf, OUT, TypeComparison } from './type-comparison.mjs';

const { SymbolFlags } = ts;

/** Without it, the types that an application declares all resolve to their defaults, and look alike. */
const DECLARED_TYPES = "interface ShiroTypes { principal: { id: number; own: true }; role: 'a'; permission: 'b' }\n";

/** What code written against the `released` report would trip over in `today`'s, one text each. */
export function breakingChanges(released, today) {
  const declare = (report) => report.replace(/^(?=interface ShiroTypes )/gm, DECLARED_TYPES);
  const declared = declare(released) === released ? [] : compare(declare(released), declare(today));
  return [...new Set([...compare(released, today), ...declared])];
}

function compare(released, today) {
  const { checker, apis } = readReports(released, today);
  const [was, now] = apis;
  const problems = [];
  const kept = new Set();
  for (const [subpath, names] of was.subpaths) {
    const present = now.subpaths.get(subpath);
    if (!present) problems.push(`${subpath} is gone`);
    for (const name of present ? names : []) {
      if (present.includes(name)) kept.add(name);
      else problems.push(`${subpath} no longer exports ${name}`);
    }
  }

  const comparison = new TypeComparison(checker, [was.file, now.file], kept);
  const isValue = (name) => Boolean(was.symbols.get(name).flags & SymbolFlags.Value);
  // Values come first: they show which way each type flows.
  const names = [...kept].sort((a, b) => isValue(b) - isValue(a));
  for (const name of names) {
    const found = (isValue(name) ? compareValue : compareType)(
      comparison,
      was.symbols.get(name),
      now.symbols.get(name),
    );
    problems.push(...found.map((problem) => name + problem));
  }
  return problems;
}

function compareValue(comparison, was, now) {
  const { checker } = comparison;
  if (!(now.flags & SymbolFlags.Value)) return [' is only a type now'];
  const statics = [was, now].map((symbol) => checker.getTypeOfSymbol(symbol));
  if (!(was.flags & SymbolFlags.Class)) return comparison.types(...statics, OUT);
  if (!(now.flags & SymbolFlags.Class)) return [' is no longer a class'];
  if (modifiersOf(now) & ~modifiersOf(was) & ts.ModifierFlags.Abstract) return [' is abstract now'];

  const instances = [was, now].map((symbol) => checker.getDeclaredTypeOfSymbol(symbol));
  const ancestorsOf = (type) =>
    checker.getBaseTypes(type.target ?? type).flatMap((base) => [base.symbol.name, ...ancestorsOf(base)]);
  const [before, after] = instances.map(ancestorsOf);
  const lost = before.filter((name) => !after.includes(name) && !isPrivateName(comparison, name));
  return [
    ...lost.map((name) => ` no longer extends ${name}`),
    ...comparison.shapes(...statics, OUT),
    ...comparison.shapes(...instances, OUT),
  ];
}

function isPrivateName({ checker, files: [released], exportedNames }, name) {
  return checker.getSymbolAtLocation(released).exports.has(name) && !exportedNames.has(name);
}

/** A type that nothing leads to may be used either way. */
function compareType(comparison, was, now) {
  const { checker } = comparison;
  if (!(now.flags & SymbolFlags.Type)) return [' is no longer a type'];
  const types = [was, now].map((symbol) => checker.getDeclaredTypeOfSymbol(symbol));
  const parameters = [was, now].map(({ declarations: [node] }) =>
    (node.typeParameters ?? []).map((parameter) => checker.getTypeAtLocation(parameter)),
  );
  const needed = parameters.map((list) => list.filter((parameter) => !parameter.getDefault()).length);
  if (needed[1] > needed[0]) return [' needs another type argument'];
  const flows = comparison.reached.has(was) ? [] : [IN, OUT];
  return [...comparison.typeParameters(...parameters), ...flows.flatMap((flow) => comparison.types(...types, flow))];
}
