import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import {
  ConfigurationError,
  IncorrectCredentialsError,
  IniRealm,
  UnknownAccountError,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { describe, expect, it, onTestFinished } from 'vitest';
import { conformanceCases } from '../support/fixtures';
import { managerOf } from '../support/manager';
import { errorOf, logIn } from './log-in';

function fileOf(content: Uint8Array | string) {
  const folder = mkdtempSync(join(tmpdir(), 'ini-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'shiro.ini'), content);
  return join(folder, 'shiro.ini');
}

describe('IniRealm', () => {
  it.each(conformanceCases('ini'))(
    'answers as Apache Shiro does (%#)',
    async ({ ini, username, password, roles, permissions }) => {
      const subject = await logIn(new IniRealm({ text: ini }), username, password);
      expect(subject.hasRoles(Object.keys(roles))).toEqual(Object.values(roles));
      expect(subject.isPermittedEach(Object.keys(permissions))).toEqual(Object.values(permissions));
    },
  );

  it.each([
    ['ann = "say ""hi"" #1", clerk,', 'ann', 'say "hi" #1'],
    ['ann\\ lee = "=pw", clerk', 'ann lee', '=pw'],
    ['CORP\\ann = p\\w, clerk', 'CORP\\ann', 'p\\w'],
    ['ann = pw, \\\n# between\n  clerk', 'ann', 'pw'],
  ])('reads %j', async (line, username, password) => {
    const subject = await logIn(new IniRealm({ text: `[ Users ] ; staff\n${line}` }), username, password);
    expect(subject.hasRole('clerk')).toBe(true);
  });

  it('reads an argon2 hash with or without quotes', async () => {
    const { password, stored } = conformanceCases('passwords').find((it) => it.matches && it.stored.includes('argon2'));
    const realm = new IniRealm({ text: `[users]\nann = ${stored}, clerk\nbo = "${stored}", clerk` });
    for (const name of ['ann', 'bo']) {
      expect((await logIn(realm, name, password)).isAuthenticated()).toBe(true);
      expect(realm.doGetAuthorizationInfo(name)?.roles).toEqual(['clerk']);
      await expect(logIn(realm, name, stored)).rejects.toThrow(IncorrectCredentialsError);
    }
  });

  it('gives the permissions of roles held through roleHierarchy', async () => {
    const realms = [new IniRealm({ text: '[users]\nann = pw, boss\n[roles]\nclerk = doc:read\nother = *' })];
    const subject = managerOf({ realms, roleHierarchy: { boss: ['clerk'] } }).createSubject();
    await subject.login(new UsernamePasswordToken('ann', 'pw'));
    expect(subject.isPermittedEach(['doc:read', 'doc:edit'])).toEqual([true, false]);
    expect(['ann', 'bo'].map((name) => realms[0]!.acceptsRemembered(name))).toEqual([true, false]);
  });

  it('supports no token without users', () => {
    expect(new IniRealm({ text: '[urls]\n/** = anon' }).supports(new UsernamePasswordToken('a', 'b'))).toBe(false);
  });

  it('shows no secret when printed', () => {
    const realm = new IniRealm({ text: '[main]\nds.password = hunter2\n[users]\nann = hunter2' });
    expect(inspect(realm, { depth: null, showHidden: true }) + JSON.stringify(realm)).not.toContain('hunter2');
  });

  it.each([
    ['', 1, 'no section'],
    ['ann = hunter2', 1, 'before any section'],
    ['[user]\nann = hunter2', 1, '[user] is unknown'],
    ['[users] ann = hunter2', 1, 'no section header'],
    ['[users]\n[roles]\n[users]', 3, 'already'],
    ['[users]\n\nhunter2', 3, 'a name and a value'],
    ['[users]\nann = "hunter2, clerk', 2, 'not closed'],
    ['[users]\nann = , clerk', 2, 'password is empty'],
    ['[users]\nann = =hunter2', 2, 'starts with ='],
    ['[users]\nann lee = hunter2', 2, 'space'],
    ['[users]\nann = hunter2 # not now, admin', 2, 'comment'],
    ['[users]\nann = hunter2\nann = other', 3, 'first on line 2'],
    ['[users]\nann = hunter2, \\\n[roles]\na = b', 2, 'backslash'],
    ['[users]\nann = hunter2, \\', 2, 'backslash'],
    ['[users]\nann = $shiro1$SHA-256$1$$hunter2', 2, 'malformed'],
    ["[users]\nann = '$2a$10$hunter2'", 2, 'double quotes'],
    ['[users]\nann = hunter2\u0000', 2, 'control character'],
    ['[roles]\nclerk = "doc:,"', 2, 'nothing but commas'],
    ['[roles]\nclerk = “doc:read,*,edit”', 2, 'double quotes'],
    ['[urls]\n/a = anon\n/a = authc', 3, 'twice'],
    ['[urls]\nadmin/** = authc', 2, 'slash'],
  ])('refuses %j with its line and cause', (text, line, cause) => {
    const error = errorOf(() => new IniRealm({ text }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toContain(`line ${line}:`);
    expect(error.message).toContain(cause);
    expect(inspect(error)).not.toContain('hunter2');
  });

  it.each([
    undefined,
    {},
    { path: 'a', text: '' },
    { file: 'a' },
    { path: 'a', encoding: 'x' },
    { path: '[users]\na = b' },
  ])('refuses the options %j', (options) => expect(() => new IniRealm(options as any)).toThrow(/option/));

  it('reads any text to a realm or a named error', () => {
    const piece = fc.oneof(
      fc.constantFrom(
        ...'=:,"\\#[]. $/',
        ' = ',
        'a',
        'iniRealm',
        '.credentialsMatcher',
        '__proto__',
        '$argon2id$',
        '$a',
        'authc',
      ),
      fc.constantFrom('org.apache.shiro.authc.credential.PasswordMatcher', '.passwordService', '.loginUrl'),
      fc.string({ unit: 'binary', maxLength: 1 }),
    );
    const words = fc.string({ unit: piece, maxLength: 4 });
    const lines = fc.array(
      fc.oneof(
        words,
        fc.tuple(words, words).map((it) => it.join(' = ')),
      ),
      { maxLength: 3 },
    );
    const section = fc.tuple(fc.constantFrom('[main]', '[users]', '[roles]', '[urls]'), lines);
    const property = fc.property(fc.array(section, { maxLength: 2 }), (sections) => {
      try {
        return Boolean(new IniRealm({ text: sections.flat(2).join('\n') }));
      } catch (error) {
        return error instanceof ConfigurationError && /line \d+: /.test(error.message);
      }
    });
    fc.assert(property, { seed: 9, numRuns: 5000 });
  });
});

describe('INI files', () => {
  const text = '[users]\nzoë = 5€, \\\n  clerk\n';
  const windows1252 = Buffer.from(text.replace('€', '\x80'), 'latin1');
  const utf16 = (content: string) => Buffer.from(content, 'utf16le');

  it.each([
    ['a BOM', `\ufeff${text}`, undefined],
    ['CRLF', text.replaceAll('\n', '\r\n'), undefined],
    ['CR', text.replaceAll('\n', '\r'), undefined],
    ['UTF-16LE', utf16(`\ufeff${text}`), undefined],
    ['UTF-16BE', utf16(`\ufeff${text}`).swap16(), undefined],
    ['unmarked UTF-16LE', utf16(text), undefined],
    ['unmarked UTF-16BE', utf16(text).swap16(), undefined],
    ['a named code page', windows1252, 'windows-1252'],
  ])('reads one with %s', async (_, content, encoding) => {
    const subject = await logIn(new IniRealm({ path: fileOf(content), encoding }), 'zoë', '5€');
    expect(subject.hasRole('clerk')).toBe(true);
  });

  it.each([
    ['GBK', 'd3c3bba7', undefined],
    ['Shift JIS, which reads as a control character', '82c282ab', undefined],
    ['ISO-2022-JP', '1b244224221b2842', undefined],
    ['half a character', 'e4', undefined],
    ['half a character of the named encoding', 'd3', 'gbk'],
  ])('reads on after a comment in %s', async (_, hex, encoding) => {
    const comment = Buffer.concat([Buffer.from('# '), Buffer.from(hex, 'hex')]);
    const path = fileOf(
      Buffer.concat([comment, Buffer.from('\n[users]\n'), comment, Buffer.from('\nann = pw, clerk')]),
    );
    expect((await logIn(new IniRealm({ path, encoding }), 'ann', 'pw')).hasRole('clerk')).toBe(true);
  });

  it.each(['\u2028', '\u2029', '\x85', '\f', '\0'])('refuses a comment that hides a line behind %j', (gap) => {
    const path = fileOf(`[urls]\n# staff${gap}/admin/** = authc\n/** = anon`);
    expect(() => new IniRealm({ path })).toThrow(/line 2: .*control character/);
  });

  it('keeps the accounts that an IniRealm of [main] reads from this file, and no others', async () => {
    const realmFor = (resource: string) => {
      const main = `r = org.apache.shiro.realm.text.IniRealm\nr.resourcePath = ${resource}\nsecurityManager.realms = $r`;
      return new IniRealm({ path: fileOf(`[main]\n${main}\n[users]\nann = pw`) });
    };
    expect((await logIn(realmFor('classpath:shiro.ini'), 'ann', 'pw')).isAuthenticated()).toBe(true);
    await expect(logIn(realmFor('classpath:staff-shiro.ini'), 'ann', 'pw')).rejects.toThrow(UnknownAccountError);
  });

  it('names the line that it cannot decode', () => {
    expect(() => new IniRealm({ path: fileOf(windows1252) })).toThrow(/shiro\.ini", line 2: .*encoding/);
  });

  it('refuses one that is missing, too large or UTF-32', () => {
    expect(() => new IniRealm({ path: `${fileOf('')}.missing` })).toThrow('ENOENT');
    expect(() => new IniRealm({ path: fileOf('#'.repeat(4 * 1024 * 1024 + 1)) })).toThrow('4 MiB');
    expect(() => new IniRealm({ path: fileOf(Buffer.from('fffe00005b000000', 'hex')) })).toThrow('UTF-32');
  });
});
