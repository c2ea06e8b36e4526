import { detachSockets } from './shared-sockets';
import { bindSubscribers } from './shared-streams';

/** Keeps what callers share from running one's code as another. It holds for the process, and may be called again. */
export function keepCallersApart(): void {
  detachSockets();
  bindSubscribers();
}
