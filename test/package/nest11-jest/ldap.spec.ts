import { useLdap } from './ldap';

it('uses the LDAP realms', useLdap);
