import * as crypto from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as shiro from 'nestjs-shiro';
import { TypeOrmRealm, type TypeOrmRealmOptions } from 'nestjs-shiro/typeorm';
import type { DataSource } from 'typeorm';
import { beforeAll, describe, expect, it } from 'vitest';
import { describeOnDatabases } from '../support/databases';
import { heldBy, managerOf, runSql } from './helpers';
import { APPLICATIONS } from './java-applications';

const ts: typeof import('typescript') = createRequire(__filename)('typescript');

function codeUnder(page: string, heading: string): string {
  const text = readFileSync(`${__dirname}/../../docs/${page}`, 'utf8');
  return /^```ts\n([^]*?)^```/m.exec(text.split(`# ${heading}\n`)[1])![1].replace(/^import .*/gm, '');
}

/** The options as the manual prints them. */
function optionsOf(title: string): TypeOrmRealmOptions {
  const code = codeUnder('passwords.md', 'A matcher of your own') + codeUnder('java-tables.md', title);
  const { createCipheriv, timingSafeEqual } = crypto;
  const scope = { ...shiro, createCipheriv, timingSafeEqual };
  const body = `${ts.transpile(code, { target: ts.ScriptTarget.ES2022 })}; return options;`;
  return new Function(...Object.keys(scope), body)(...Object.values(scope));
}

describeOnDatabases("the manual's options for a Java application", (db) => {
  let dataSource: DataSource;
  beforeAll(async () => void (dataSource = await db.createDataSource()));

  describe.each(APPLICATIONS)('$title', ({ title, sql, password, holds, refuses, users: [table, username] }) => {
    const options = optionsOf(title);
    const [first] = Object.keys(holds);

    beforeAll(async () => {
      // Wide enough for an upgrade, which each application's own column is not.
      await runSql(dataSource, sql.replace(/password varchar\(\d+\)/, 'password varchar(255)'));
      return async () => {
        for (const [, name] of sql.matchAll(/CREATE TABLE (\w+)/g)) await dataSource.query(`DROP TABLE ${name}`);
      };
    });

    it('give each user exactly their grants, with nothing to log', async () => {
      const { login, logger, checked } = managerOf([new TypeOrmRealm(dataSource, options)]);
      for (const [name, grants] of Object.entries(holds))
        expect(heldBy(await login(name, password)), name).toEqual(grants);
      await checked;
      expect(logger.text('warn') + logger.text('error')).toBe('');
    });

    it('keep out a wrong password, and deleted or blocked users', async () => {
      const realm = new TypeOrmRealm(dataSource, options);
      const { login } = managerOf([realm]);
      await expect(login(first, `${password}x`)).rejects.toThrow(shiro.IncorrectCredentialsError);
      for (const [name, error] of Object.entries(refuses)) {
        await expect(login(name, password), name).rejects.toThrow(error);
        expect(await realm.doGetAuthorizationInfo(name), name).toBeNull();
      }
    });

    if (/status (smallint|char)/.test(sql.split(';')[0]))
      it('keep out a user whose status is NULL', async () => {
        const { login } = managerOf([new TypeOrmRealm(dataSource, options)]);
        const blocked = Object.keys(refuses)[0];
        await dataSource.query(`UPDATE ${table} SET status = NULL WHERE ${username} = '${blocked}'`);
        await expect(login(blocked, password)).rejects.toThrow(refuses[blocked]);
      });

    it('upgrade a hash, and then take the same password only', async () => {
      const upgradeHashes = options.tables ? true : { table, username };
      const { login } = managerOf([new TypeOrmRealm(dataSource, { ...options, upgradeHashes })]);
      await login(first, password);
      const upgraded = await dataSource.query(
        `SELECT ${username} AS name FROM ${table} WHERE password LIKE '$argon2id$%'`,
      );
      expect(upgraded).toEqual([{ name: first }]);
      expect(heldBy(await login(first, password))).toEqual(holds[first]);
      await expect(login(first, `${password}x`)).rejects.toThrow(shiro.IncorrectCredentialsError);
    });

    if (title !== 'JdbcRealm')
      it('give a session nothing of a new row of its name, and revoke it by id', async () => {
        const realm = new TypeOrmRealm(dataSource, options);
        const { login, manager } = managerOf([realm]);
        const old = (await login(first, password)).getPrincipal() as { id: string | number };
        const id = options.tables?.users.id ?? 'id';
        await dataSource.query(`UPDATE ${table} SET ${id} = '99' WHERE ${id} = '${old.id}'`);
        expect(await realm.doGetAuthorizationInfo(old)).toBeNull();
        expect(await realm.acceptsRemembered(old)).toBe(false);

        expect(await realm.acceptsRemembered((await login(first, password)).getPrincipal()!)).toBe(true);
        expect(await manager.sessions.revokeAll(old.id)).toBe(1);
      });
  });
});
