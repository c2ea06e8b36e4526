import { AesCipherService, ConfigurationError, CryptoError } from 'nestjs-shiro';
import { expect, it } from 'vitest';
import { conformanceCases } from '../support/fixtures';

const aes = new AesCipherService();

it.each(conformanceCases('aes'))('decrypts what Shiro encrypted, case %#', ({ testKeyHex, plaintext, encrypted }) => {
  expect(aes.decrypt(Buffer.from(encrypted, 'base64'), Buffer.from(testKeyHex, 'hex')).toString()).toBe(plaintext);
});

it.each([128, 192, 256] as const)('round-trips with a %i-bit key and a fresh IV', (bits) => {
  const key = aes.generateKey(bits);
  expect(key).toHaveLength(bits / 8);
  for (const text of ['', '密码']) expect(aes.decrypt(aes.encrypt(text, key), key).toString()).toBe(text);
  expect(aes.encrypt('x', key)).not.toEqual(aes.encrypt('x', key));
});

it('refuses a wrong key, and any changed or missing byte', () => {
  const key = aes.generateKey();
  const sealed = aes.encrypt(Buffer.from('secret'), key);
  expect(() => aes.decrypt(sealed, aes.generateKey())).toThrow(CryptoError);
  for (let at = 0; at < sealed.length; at++) {
    expect(() =>
      aes.decrypt(
        sealed.map((byte, index) => (index === at ? byte ^ 1 : byte)),
        key,
      ),
    ).toThrow(CryptoError);
    expect(() => aes.decrypt(sealed.subarray(0, at), key)).toThrow(CryptoError);
  }
});

it('says what a key is', () => {
  expect(() => aes.encrypt('x', Buffer.alloc(15))).toThrow(/16, 24 or 32 bytes/);
  expect(() => aes.encrypt('x', 'a text of 16 byte' as any)).toThrow(/16, 24 or 32 bytes/);
  expect(() => aes.generateKey(32 as any)).toThrow(ConfigurationError);
});
