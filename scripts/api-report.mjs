// Writes every public declaration of the build to one file, so that a change to the API shows in a diff.
// With --check, fails when the checked-in file is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

const REPORT = 'test/package/api-report.txt';
const { name: packageName, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).flatMap(([subpath, entry]) =>
  entry.require ? { title: packageName + subpath.slice(1), file: resolve(entry.require.types) } : [],
);

const program = ts.createProgram(
  entries.map(({ file }) => file),
  { module: ts.ModuleKind.Node20, skipLibCheck: true },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const target = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const statementOf = (declaration) => (ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration);
const statementsOf = (symbol) =>
  (symbol.declarations ?? [])
    .map(statementOf)
    .filter(({ parent }) => parent && ts.isSourceFile(parent) && resolve(parent.fileName).startsWith(resolve('dist')));

/** Every declaration that a user can reach, by an export or through the type of one. */
const reached = new Set();
const usesAny = new Set();
function reach(symbol) {
  if (reached.has(symbol) || statementsOf(symbol).length === 0) return;
  reached.add(symbol);
  const visit = (node) => {
    if (node.kind === ts.SyntaxKind.AnyKeyword) usesAny.add(symbol.name);
    const used = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (used) reach(target(used));
    ts.forEachChild(node, visit);
  };
  statementsOf(symbol).forEach(visit);
}

function section(title, symbols) {
  const declarations = [...symbols]
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap(statementsOf)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
    .map((text) =>
      text.replace(/^(export )?(declare )?/, '').replace(/^ +(private (?!constructor).*|#private;)\n/gm, ''),
    );
  return `## ${title}\n\n${declarations.join('\n')}\n`;
}

const exported = entries.map(({ title, file }) => ({
  title,
  symbols: checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).map(target),
}));
const named = new Set(exported.flatMap(({ symbols }) => symbols));
named.forEach(reach);
const report = [
  'The public API. `npm run api` writes this file.\n',
  ...exported.map(({ title, symbols }) => section(title, symbols)),
  section(
    'Not exported, but part of the types above',
    [...reached].filter((symbol) => !named.has(symbol)),
  ),
].join('\n');

if (usesAny.size > 0) throw new Error(`These public declarations use any: ${[...usesAny].join(', ')}`);
if (!process.argv.includes('--check')) writeFileSync(REPORT, report);
else if (readFileSync(REPORT, 'utf8') !== report)
  throw new Error(`The public API has changed. If that is meant, run npm run api and commit ${REPORT}.`);
