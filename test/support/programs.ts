import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { build, type Plugin } from 'esbuild';
import { inject } from 'vitest';

const ROOT = resolve(__dirname, '../..');
const NATIVE = ['@node-rs/*', '@napi-rs/*'];
/** What Nest loads if it is installed, and these applications do not use. */
const LEFT_OUT = /^(@nestjs\/(microservices|websockets)|@fastify\/multipart|class-)/;

/** esbuild does not write the types of parameters, which Nest injects by. */
function withDecoratorMetadata(source: string, fileName: string) {
  const ts = createRequire(__filename)('typescript');
  const compilerOptions = {
    target: 'es2022',
    module: 'esnext',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  return ts.transpileModule(source, { fileName, compilerOptions }).outputText;
}

/** Has each file see the place where it would be without the bundle. */
function withOwnPlace(source: string, path: string) {
  const filename = path.replace(join(ROOT, 'sample'), join(ROOT, 'sample/dist'));
  const places: Record<string, string> = source.includes('import.meta.')
    ? { 'import.meta.url': pathToFileURL(filename).href, 'import.meta.dirname': dirname(filename) }
    : { __filename: filename, __dirname: dirname(filename) };
  return Object.entries(places).reduce((text, [name, place]) => text.replaceAll(name, JSON.stringify(place)), source);
}

const asIfUnbundled: Plugin = {
  name: 'as-if-unbundled',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: LEFT_OUT }, () => ({ path: 'not-installed', external: true }));
    onLoad({ filter: /\.([cm]?js|ts)$/ }, ({ path }) => {
      const source = readFileSync(path, 'utf8');
      const isTypeScript = path.endsWith('.ts');
      const compiled = isTypeScript && /^\s*@[A-Z]/m.test(source) ? withDecoratorMetadata(source, path) : source;
      const contents = withOwnPlace(compiled, path);
      return contents === source ? undefined : { contents, loader: isTypeScript ? 'ts' : 'js' };
    });
  },
};

/**
 * The path of a program that runs the application `entry`. It is one file, built once in a run, since a process spends
 * most of its start on finding and compiling some thousand modules.
 */
export async function programOf(entry: string): Promise<string> {
  const program = join(inject('sharedFolder'), `${entry.replace(/\W/g, '-')}.cjs`);
  const [claim, failure] = [`${program}.claim`, `${program}.failure`];
  // It gives a path only to the worker that made the folder.
  if (mkdirSync(claim, { recursive: true })) {
    await bundle(entry, program).catch((error) => writeFileSync(failure, String(error)));
  }
  while (!existsSync(program)) {
    if (existsSync(failure)) throw new Error(readFileSync(failure, 'utf8'));
    await sleep(50);
  }
  return program;
}

async function bundle(entry: string, program: string) {
  await build({
    entryPoints: [join(ROOT, entry)],
    outfile: `${program}.bundle`,
    tsconfig: join(ROOT, 'tsconfig.json'),
    bundle: true,
    platform: 'node',
    keepNames: true,
    minifyWhitespace: true,
    lineLimit: 200,
    supported: { 'dynamic-import': false },
    external: NATIVE,
    plugins: [asIfUnbundled],
    logLevel: 'error',
  });
  copyFileSync(join(__dirname, 'run-cached.cjs'), `${program}.draft`);
  renameSync(`${program}.draft`, program);
}
