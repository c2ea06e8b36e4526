import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

// A folder of lib may import only from the folders before it.
const LAYERS = [
  'support',
  'errors',
  'permission',
  'crypto',
  'credentials',
  'realm',
  'store',
  'authc',
  'authz',
  'session',
  'login',
  'subject',
  'web',
  'nest',
  'extension',
  'integrations',
];
const INSIDES = LAYERS.slice(LAYERS.indexOf('authc'), LAYERS.indexOf('extension'));
const MAY_IMPORT_NEST = ['errors', 'nest', 'extension', 'integrations'];

function forbiddenImports(layer, isSubfolder = false) {
  const later = [...LAYERS.slice(LAYERS.indexOf(layer) + 1), 'index'];
  const patterns = [
    layer === 'integrations'
      ? {
          regex: `^(\\.\\./)+((${INSIDES.join('|')})(/|$)|extension/)`,
          message:
            'An integration imports the main entry, the leaf folders and lib/extension; see docs/architecture.md.',
        }
      : {
          regex: `^(\\.\\./)+(${later.join('|')})(/|$)`,
          message: `lib/${layer} imports only from the folders before it; see docs/architecture.md.`,
        },
    { regex: '^nestjs-shiro', message: 'Inside lib, import by relative path.' },
  ];
  if (!MAY_IMPORT_NEST.includes(layer)) {
    patterns.push({ regex: '^@nestjs/', message: `Only ${MAY_IMPORT_NEST.join(', ')} import Nest.` });
  }
  if (layer === 'permission') {
    patterns.push({
      regex: isSubfolder ? '^(?!\\.\\.?/\\w)' : '^(?!\\./)',
      message: 'lib/permission runs in browsers, so it imports nothing from outside.',
    });
  }
  return patterns;
}

export default defineConfig(
  { ignores: ['**/dist/'] },
  js.configs.recommended,
  {
    files: ['{lib,sample}/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: 'tsconfig.source.json', tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // An async method without await still turns a throw into a rejection, which contracts rely on.
      '@typescript-eslint/require-await': 'off',
      eqeqeq: ['error', 'always', { null: 'ignore' }],
    },
  },
  {
    files: ['test/**/*.{ts,mts,cts}', '*.mts'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['**/*.{mjs,cjs,js}'],
    languageOptions: {
      globals: Object.fromEntries(Object.getOwnPropertyNames(globalThis).map((name) => [name, 'readonly'])),
    },
  },
  LAYERS.map((layer) => ({
    files: [`lib/${layer}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: forbiddenImports(layer) }] },
  })),
  {
    files: ['lib/permission/*/*.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns: forbiddenImports('permission', true) }] },
  },
);
