import * as typeorm from 'typeorm';
import { ConfigurationError } from '../../errors/system.errors';

// The peer range admits 0.3, or npm would keep the whole package from applications that never load this subpath.
if ('getConnection' in typeorm) {
  throw new ConfigurationError(
    'nestjs-shiro/typeorm needs typeorm 1.x. On 0.3, upgrade it or write a realm of your own.',
  );
}
