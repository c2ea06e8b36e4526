const TYPEORM = ['test/typeorm', 'test/store/typeorm-', 'test/released'];
const APPLICATIONS = ['test/e2e', 'test/transports', 'test/passport', 'test/ldap/application'];

/** For each package in this folder: how the paths of its test files start, and the version that it has to be. */
export const RUNS = {
  'typeorm-0.3.20': { suites: TYPEORM, of: 'typeorm', version: /^0\.3\.20$/ },
  'typeorm-0.3': { suites: TYPEORM, of: 'typeorm', version: /^0\.3\.(?!20$)/ },
  'nest-11': { suites: APPLICATIONS, of: '@nestjs/core', version: /^11\./ },
  'node-24': { suites: [...APPLICATIONS, 'test/ldap/connections'], of: 'node', version: /^24\./ },
  'known-bad': { suites: ['test/versions/known-bad'], of: '@nestjs/core', version: /^11\.1\.23$/ },
};
