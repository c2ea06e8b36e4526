import * as typeorm from 'typeorm';
import { ConfigurationError } from '../../errors/system.errors';

// The peer range admits all of 0.3, or npm would keep the whole package from applications that never load this subpath.
// TypeORM does not export its version. 1.0 dropped getConnection, and 0.3.20 gave createQueryBuilder a parameter.
if ('getConnection' in typeorm && typeorm.QueryBuilder.prototype.createQueryBuilder.length === 0) {
  throw new ConfigurationError(
    'nestjs-shiro/typeorm needs typeorm 0.3.20 or later, and an older one is installed. Run `npm install typeorm@0.3`.',
  );
}
