import { useLdap } from './ldap.js';

await useLdap();
console.log('Used the LDAP realms.');
