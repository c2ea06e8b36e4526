import { type CipherGCMTypes, createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { isUint8Array } from 'node:util/types';
import { ConfigurationError, CryptoError } from '../errors/system.errors';
import { isTextOrBytes } from './bytes';

const KEY_BITS = [128, 192, 256];
const IV_BYTES = 16;
const TAG_BYTES = 16;

/** AES-GCM in Apache Shiro's layout: a random 16-byte IV, the ciphertext, and a 16-byte tag. */
export class AesCipherService {
  generateKey(bits: 128 | 192 | 256 = 256): Buffer {
    if (!KEY_BITS.includes(bits)) throw new ConfigurationError('generateKey() takes 128, 192 or 256 bits.');
    return randomBytes(bits / 8);
  }

  /** A string counts as its UTF-8 bytes. */
  encrypt(data: string | Uint8Array, key: Uint8Array): Buffer {
    if (!isTextOrBytes(data)) throw new CryptoError('encrypt() takes a string or a Buffer.');
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(cipherFor(key), key, iv, { authTagLength: TAG_BYTES });
    return Buffer.concat([iv, cipher.update(data), cipher.final(), cipher.getAuthTag()]);
  }

  /** Throws a `CryptoError` if the key is wrong or the data was changed. */
  decrypt(data: Uint8Array, key: Uint8Array): Buffer {
    if (!isUint8Array(data)) throw new CryptoError("decrypt() takes a Buffer, such as Buffer.from(text, 'base64').");
    if (data.length < IV_BYTES + TAG_BYTES) throw new CryptoError('The data is too short to hold an IV and a tag.');
    const decipher = createDecipheriv(cipherFor(key), key, data.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAuthTag(data.subarray(-TAG_BYTES));
    try {
      return Buffer.concat([decipher.update(data.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]);
    } catch {
      throw new CryptoError('The data cannot be decrypted: the key is wrong, or the data was changed.');
    }
  }
}

function cipherFor(key: Uint8Array): CipherGCMTypes {
  if (!isUint8Array(key) || !KEY_BITS.includes(key.length * 8)) {
    throw new CryptoError('An AES key is a Buffer of 16, 24 or 32 bytes. generateKey() makes one.');
  }
  return `aes-${key.length * 8}-gcm` as CipherGCMTypes;
}
