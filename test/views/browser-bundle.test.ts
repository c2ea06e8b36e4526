import { build } from 'esbuild';
import fc from 'fast-check';
import { SecurityManager } from 'nestjs-shiro';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { TableRealm } from '../support/accounts';

const root = join(__dirname, '../..');

const bundle = build({
  stdin: { contents: "export * from 'nestjs-shiro/permission';", resolveDir: root },
  alias: { 'nestjs-shiro/permission': './lib/permission/index.ts' },
  absWorkingDir: root,
  bundle: true,
  platform: 'browser',
  globalName: 'shiro',
  metafile: true,
  write: false,
});

describe('nestjs-shiro/permission in a browser bundle', () => {
  it('takes in nothing from outside its folder', async () => {
    const { metafile, warnings } = await bundle;
    expect(Object.keys(metafile.inputs).filter((path) => !path.startsWith('lib/permission/'))).toEqual(['<stdin>']);
    expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([]);
    expect(warnings).toEqual([]);
  });

  it("gives the server's answers on a snapshot, with no global of Node's", async () => {
    const { PermissionSet } = runInNewContext(`${(await bundle).outputFiles[0].text}; shiro`);
    const part = fc.constantFrom('*', 'order', 'Order', 'read', 'read,update', '7');
    const permission = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join(':'));
    const realm = new TableRealm({});
    const manager = new SecurityManager({ realms: [realm], cache: false });
    const seen = new Set<boolean>();

    await fc.assert(
      fc.asyncProperty(fc.array(permission), fc.array(permission), async (permissions, wanted) => {
        realm.accounts.ann = { roles: ['staff'], permissions };
        const subject = await manager.subjectFor('ann');
        const snapshot = JSON.parse(JSON.stringify(subject.getGrants()));
        const inBrowser = new PermissionSet(snapshot.permissions);
        expect(snapshot.roles).toEqual(['staff']);
        expect(wanted.map((each) => inBrowser.implies(each))).toEqual(subject.isPermittedEach(wanted));
        for (const each of wanted) seen.add(inBrowser.implies(each));
      }),
      { seed: 6, numRuns: 200 },
    );
    expect(seen.size).toBe(2);
    await manager.close();
  });
});
