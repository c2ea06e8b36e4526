import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, it } from 'vitest';

const eslint = new ESLint({ overrideConfig: tseslint.configs.disableTypeChecked as any });

it.each([
  ['integrations/a', '../../index', true],
  ['integrations/a', '../../extension', true],
  ['integrations/a', '../../store/security.store', true],
  ['integrations/a', '../../extension/subjects', false],
  ['integrations/a', '../../authc/identity', false],
  ['integrations/a', '../../login/caller', false],
  ['integrations/a/b', '../../../nest/shiro.runtime', false],
  ['nest', '../extension', false],
  ['extension', '../integrations/passport', false],
  ['login', '../subject/subject', false],
])('the linter lets lib/%s import %s: %s', async (folder, path, allowed) => {
  const [{ messages }] = await eslint.lintText(`export * from '${path}';\n`, { filePath: `lib/${folder}/file.ts` });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(allowed ? [] : ['no-restricted-imports']);
});
