import type { Caller } from './caller';
import { endPresented } from './session-handover';

/** The client keeps its cookies unless the store took the logout, so that it can try again. */
export function logOut(caller: Caller): Promise<void> {
  return caller.change(async () => {
    const { client, core, standing, place, tenantIfAny } = caller;
    await endPresented(caller, 'logout');
    caller.session = undefined;
    caller.lossReason = caller.loginElsewhere = undefined;
    caller.becomeGuest();
    client.sendSessionId?.(null);
    client.sendRememberToken?.(null);
    if (!standing.identities) return;
    core.events.emit('logout', {
      principal: standing.identities[0].principal,
      address: client.address,
      ...tenantIfAny,
    });
    await Promise.all(standing.identities.map(({ principal }) => core.authorizer.invalidate(principal, place)));
  });
}
