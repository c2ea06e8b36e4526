// Turns API reports back into TypeScript, in one program, so that the checker can relate their types.
import { resolve } from 'node:path';
import ts from 'typescript';

/** A report has no imports. These are the names that it takes from other packages. */
const IMPORTED = {
  '@nestjs/common':
    'ArgumentsHost DynamicModule ExceptionFilter ExecutionContext FactoryProvider HttpException INestApplication ' +
    'INestApplicationContext InjectionToken ' +
    'ModuleMetadata OnApplicationBootstrap OnApplicationShutdown OnModuleDestroy OnModuleInit Provider Type',
  '@nestjs/swagger': 'OpenAPIObject',
  'node:http': 'IncomingHttpHeaders IncomingMessage ServerResponse',
  'node:tls': 'ConnectionOptions',
  typeorm: 'DataSource FindOperator FindOptionsWhere MigrationInterface ObjectLiteral QueryRunner Repository',
};
const OPTIONS = {
  module: ts.ModuleKind.Node20,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
  strict: true,
};
const DECLARATION = /^(?=(?:abstract class|class|const|enum|function|interface|type) )/m;
/** The compiler's codes for a missing name, export, module or namespace. */
const UNRESOLVED = [2304, 2305, 2307, 2503, 2552, 2583, 2591, 2724];
const parsed = new Map();

const nameOf = (declaration) => /^(?:abstract )?\w+ ([\w$]+)/.exec(declaration)[1];

function toModule(report) {
  const subpaths = new Map();
  const declared = new Map();
  for (const section of report.split(/^## /m).slice(1)) {
    const [title] = section.split('\n', 1);
    const here = new Map();
    for (const text of section.split(DECLARATION).slice(1))
      here.set(nameOf(text), `${here.get(nameOf(text)) ?? ''}export ${text.trim()}\n`);
    for (const [name, text] of here) {
      if ((declared.get(name) ?? text) !== text)
        throw new Error(`Two public declarations are named ${name}. Rename one.`);
      declared.set(name, text);
    }
    if (!title.startsWith('Not exported')) subpaths.set(title, [...here.keys()]);
  }
  const words = new Set(report.match(/\w+/g));
  const imports = Object.entries(IMPORTED).flatMap(([from, names]) =>
    names
      .split(' ')
      .filter((name) => words.has(name) && !declared.has(name))
      .map((name) => `import { ${name} } from '${from}';\n`),
  );
  return { subpaths, text: [...imports, ...declared.values(), 'export {};'].join('') };
}

/** For each report: the names that each subpath exports, and the symbol of every declaration. */
export function readReports(...reports) {
  const modules = reports.map((report, index) => ({
    ...toModule(report),
    path: resolve(import.meta.dirname, `report-${index}.d.mts`).replaceAll('\\', '/'),
  }));
  const host = ts.createCompilerHost(OPTIONS);
  const { getSourceFile } = host;
  host.getSourceFile = (path, version) => {
    const module = modules.find((candidate) => candidate.path === path);
    if (module) return ts.createSourceFile(path, module.text, version);
    if (!parsed.has(path)) parsed.set(path, getSourceFile(path, version));
    return parsed.get(path);
  };
  const program = ts.createProgram(
    modules.map(({ path }) => path),
    OPTIONS,
    host,
  );
  const checker = program.getTypeChecker();

  const apis = modules.map(({ path, subpaths }) => {
    const file = program.getSourceFile(path);
    // A name that does not resolve is `any`, which would fit everything.
    const unresolved = program.getSemanticDiagnostics(file).filter(({ code }) => UNRESOLVED.includes(code));
    const [fault] = [...program.getSyntacticDiagnostics(file), ...unresolved];
    if (fault) {
      const message = ts.flattenDiagnosticMessageText(fault.messageText, ' ');
      throw new Error(`An API report does not compile: ${message} List names from other packages in read-reports.mjs.`);
    }
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(file));
    return { file, subpaths, symbols: new Map(symbols.map((symbol) => [symbol.name, symbol])) };
  });
  return { checker, apis };
}
