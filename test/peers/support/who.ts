import { SecurityUtils } from 'nestjs-shiro';

/** The current principal, `guest`, or `nobody` where there is no subject. */
export function whoIsCalling(): string {
  try {
    return String(SecurityUtils.getSubject().getPrincipal() ?? 'guest');
  } catch {
    return 'nobody';
  }
}
