import { countFailuresUnder } from '../../extension';
import { DirectoryRealm } from './directory.realm';
import { type ActiveDirectoryRealmOptions, checkActiveDirectoryOptions } from './realm-options';
import { WindowsFinder, withoutDomain } from './windows.finder';

/** Accounts and groups of one Windows domain. Users log in as `user`, `user@domain` or `DOMAIN\user`. */
export class ActiveDirectoryRealm extends DirectoryRealm {
  constructor(options: ActiveDirectoryRealmOptions) {
    checkActiveDirectoryOptions(options);
    const finder = new WindowsFinder(options);
    super({ ...options, systemUsername: options.systemUsername && finder.qualify(options.systemUsername) }, finder);
    countFailuresUnder(this, withoutDomain);
  }
}
