import { Test } from '@nestjs/testing';
import * as argon2 from '@node-rs/argon2';
import * as bcrypt from '@node-rs/bcrypt';
import fc from 'fast-check';
import { ConfigurationError, CryptoError, InvalidRequestError, PasswordService } from 'nestjs-shiro';
import { describe, expect, it } from 'vitest';
import { looksLikeHash, parseStoredHash } from '../../lib/crypto/stored-hash';
import { conformanceCases } from '../support/fixtures';

const service = new PasswordService();
const cases = conformanceCases('passwords');
const argon2With = (cost: string) => `$argon2id$v=19$${cost}$${'A'.repeat(22)}$${'A'.repeat(43)}`;

describe('PasswordService', () => {
  it.each(cases)('agrees with Shiro on $password and $stored', async ({ password, stored, matches }) => {
    expect(await service.verify(password, stored)).toBe(matches);
  });

  it('hashes with argon2id and a fresh salt', async () => {
    const hash = await service.hash('pässword');
    expect(hash).toMatch(/^\$argon2id\$v=19\$m=19456,t=2,p=1\$/);
    expect(await service.hash('pässword')).not.toBe(hash);
    expect(await argon2.verify(hash, 'pässword')).toBe(true);
    expect(await service.verify('pässword', hash)).toBe(true);
    expect(await service.verify('pässword', hash.padEnd(255))).toBe(true);
    expect(await service.verify('password', hash)).toBe(false);
  });

  it('verifies every argon2 variant and version, and bcrypt', async () => {
    const hashes = [await bcrypt.hash('secret', 4)];
    for (const algorithm of [0, 1, 2]) {
      for (const version of [0, 1]) hashes.push(await argon2.hash('secret', { algorithm, version, memoryCost: 64 }));
    }
    hashes.push(hashes[1]!.replace('$v=16', ''));
    for (const hash of hashes) {
      expect([await service.verify('secret', hash), await service.verify('Secret', hash)]).toEqual([true, false]);
    }
  });

  it('works as a Nest provider', async () => {
    const module = await Test.createTestingModule({ providers: [PasswordService] }).compile();
    expect(await module.get(PasswordService).hash('secret')).toContain('m=19456');
  });

  it('takes a cost, within the limits that it verifies', async () => {
    expect(await new PasswordService({ memoryCost: 64, timeCost: 3 }).hash('secret')).toContain('m=64,t=3,p=1');
    expect(() => new PasswordService({ memoryCost: 2 ** 20 })).toThrow(/PasswordService.memoryCost must be/);
    expect(() => new PasswordService({ timeCost: 0 })).toThrow(ConfigurationError);
    expect(() => new PasswordService({ rounds: 3 } as any)).toThrow(/rounds/);
  });

  it.each(['', 'x'.repeat(1025), undefined, 123456, ['a']].map((it) => [it]))(
    'refuses unusable password %#',
    async (password: any) => {
      await expect(service.hash(password)).rejects.toThrow(InvalidRequestError);
      expect(await service.verify(password, cases[0].stored)).toBe(false);
    },
  );

  it('wants a new hash for all that is weaker than its own', async () => {
    const strong = ['m=19456,t=2,p=1', 't=1,m=65536,p=4'].map(argon2With);
    const weak = [
      ...['m=19456,t=1,p=1', 'm=4096,t=10,p=1'].map(argon2With),
      strong[0]!.replace('argon2id', 'argon2i'),
      cases[0].stored,
      await bcrypt.hash('secret', 4),
      '1e923b90f26d3078e0c6611427d1ace9',
    ];
    expect(strong.filter((hash) => service.needsRehash(hash))).toEqual([]);
    expect(weak.filter((hash) => !service.needsRehash(hash))).toEqual([]);
  });

  it.each(['hunter2', '$6$hunter2$abc', '$argon2id$hunter2', '$shiro1$hunter2$1$$AAAA', '$2b$10$hunter2'])(
    'neither matches nor quotes the unreadable value %s',
    async (stored) => {
      const error = await service.verify(stored, stored).catch((it) => it);
      expect(error).toBeInstanceOf(CryptoError);
      expect(error.stack + JSON.stringify(error)).not.toContain('hunter2');
    },
  );

  it.each([
    argon2With('m=262145,t=1,p=1'),
    argon2With('m=4294967360,t=1,p=1'),
    argon2With('m=262144,t=9,p=1'),
    argon2With('m=64,t=33,p=1'),
    argon2With('m=64,t=0,p=1'),
    argon2With('m=4096,t=1,p=17'),
    `$2b$17$${'.'.repeat(53)}`,
    `$shiro1$MD5$5000001$$${'A'.repeat(22)}==`,
    `$shiro1$MD5$0$$${'A'.repeat(22)}==`,
  ])('refuses the cost of %s', async (stored) => {
    await expect(service.verify('secret', stored)).rejects.toThrow(/past a limit/);
  });
});

describe('stored hashes', () => {
  it('are told from plain passwords, even when damaged or unsupported', () => {
    const hashes = [...cases.map((it) => it.stored), '$argon2id$', '$6$salt$x', '{bcrypt}$2a$10$x', '$2x$10$x'];
    expect(hashes.filter((it) => !looksLikeHash(it))).toEqual([]);
    expect(['', 'secret', '$ecret$', '$20', '{x}'].filter(looksLikeHash)).toEqual([]);
  });

  const mutationsOf = (seeds: string[]) =>
    fc
      .tuple(
        fc.constantFrom(...seeds),
        fc.array(
          fc.tuple(
            fc.nat(120),
            fc.nat(3),
            fc.oneof(fc.constantFrom('', '$', '0', '9', '=', ',', '.', 'A', '\0'), fc.string({ unit: 'binary' })),
          ),
          { minLength: 1, maxLength: 3 },
        ),
      )
      .map(([seed, edits]) =>
        edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), seed),
      );

  it('parse within the limits or give a CryptoError', () => {
    const outcomes = new Set<string>();
    const texts = fc.oneof(mutationsOf(cases.map((it) => it.stored)), fc.string({ unit: 'binary', maxLength: 2000 }));
    fc.assert(
      fc.property(texts, (text) => {
        let hash;
        try {
          hash = parseStoredHash(text);
        } catch (error) {
          outcomes.add('error');
          return error instanceof CryptoError;
        }
        outcomes.add(hash.scheme);
        if (hash.scheme === 'argon2') return looksLikeHash(text) && hash.memoryCost <= 262_144 && hash.timeCost <= 32;
        return looksLikeHash(text) && (hash.scheme === 'bcrypt' ? hash.cost <= 16 : hash.iterations <= 5_000_000);
      }),
      { seed: 7, numRuns: 10_000 },
    );
    expect([...outcomes].sort()).toEqual(['argon2', 'bcrypt', 'digest', 'error']);
  });

  it('never let a wrong password in, nor raise an error of a hashing library', async () => {
    const seeds = [argon2With('m=8,t=1,p=1'), `$2b$04$${'.'.repeat(53)}`, cases[0].stored];
    await fc.assert(
      fc.asyncProperty(mutationsOf(seeds), (stored) =>
        service.verify('wrong', stored).then(
          (matched) => !matched,
          (error) => error instanceof CryptoError,
        ),
      ),
      { seed: 7, numRuns: 1500 },
    );
  });
});
