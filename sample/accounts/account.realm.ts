import { Injectable } from '@nestjs/common';
import type { StoredCredentials } from 'nestjs-shiro';
import { ShiroUser, TypeOrmRealm } from 'nestjs-shiro/typeorm';
import { Database } from '../database/database';

@Injectable()
export class AccountRealm extends TypeOrmRealm {
  constructor(private readonly database: Database) {
    super(database.source);
  }

  /** The option `upgradeHashes` does the same, but its write would not reach the data file. */
  override async upgradeCredentials(username: string, hash: string, previous: StoredCredentials): Promise<void> {
    const unchanged = { username, passwordHash: String(previous.credentials) };
    await this.database.write((db) => db.update(ShiroUser, unchanged, { passwordHash: hash }));
  }
}
