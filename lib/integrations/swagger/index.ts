export { addShiroSecurity } from './add-shiro-security';
